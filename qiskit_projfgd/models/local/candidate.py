"""What the descent minimises, and a fit of one size with how well it explains the windows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ...execution.shards import Term
from ...optimize.descent import Descent
from ...stats import thresholds
from ...windows.values import Parities, Windows
from .geometry import Geometry, Prediction, Sites
from .local_state import LocalState

# Parities fix only a few numbers, and each costs a pass over all the sites. The bias step uses all.
_DESCENT_PARITIES = 64


@dataclass(frozen=True, eq=False)
class WindowLoss:
    """Half the chi-squared of the windows' Paulis and of some whole parities.

    ``push`` is the weight of a penalty log Tr ρ².
    """

    geometry: Geometry
    windows: Windows
    parities: Parities
    push: float = 0.0
    single = False

    @cached_property
    def curvature(self) -> float:
        """About the loss for each unit of infidelity: the number of shots."""
        return self.windows.total_shots

    def predict(self, transfers: np.ndarray) -> Prediction:
        """The windows' Paulis and the parities of a state."""
        return self.geometry.predict(transfers, self.windows.width, self.parities.axes)

    @property
    def measured(self) -> list[np.ndarray]:
        """The measured values, in the form of a prediction."""
        return [self.windows.values, self.parities.values]

    def weigh(self, residuals: list[np.ndarray]) -> list[np.ndarray]:
        """Residuals times their inverse variances."""
        return [self.windows.weigh(residuals[0]), self.parities.weights * residuals[1]]

    def may_hide_errors(self, bond: int) -> bool:
        """Whether a fit of this bond could put noise into coherent errors that no window shows.

        A bond of 2^k spreads an error over 2k + 1 qubits, and it takes one qubit more to tell two
        neighbouring errors from a joint one.
        """
        return self.windows.width < min(2 * np.log2(bond) + 2, self.geometry.graph.num_qubits)

    def narrowed(self, width: int) -> "WindowLoss":
        """For a descent: with shorter windows, and no more parities than it needs."""
        stride = len(self.parities.rows) // _DESCENT_PARITIES + 1
        some = self.parities.take(slice(None, None, stride))
        return replace(
            self,
            windows=self.windows.narrowed(self.geometry.cover(width)),
            parities=replace(some, weights=stride * some.weights),
        )

    def __call__(self, factor: np.ndarray) -> Term:
        transfers, to_sites = self.geometry.transfers(factor)
        predicted, pullback = self.predict(transfers)
        residuals = differences(predicted, self.measured)
        slopes = self.weigh(residuals)
        loss, gradient = dot(slopes, residuals) / 2, pullback(slopes)
        if self.push:
            penalty, slope = self.geometry.log_purity(transfers)
            loss, gradient = loss + self.push * penalty, gradient + self.push * slope
        return loss, to_sites(gradient)


def differences(left: list[np.ndarray], right: list[np.ndarray]) -> list[np.ndarray]:
    """Of two lists of arrays, entry by entry."""
    return [a - b for a, b in zip(left, right, strict=True)]


def dot(left: list[np.ndarray], right: list[np.ndarray]) -> float:
    """The inner product of two lists of arrays."""
    return float(sum(np.vdot(a, b) for a, b in zip(left, right, strict=True)))


class Size(NamedTuple):
    """The three numbers that the data choose."""

    bond: int
    kraus: int
    window: int


@dataclass(frozen=True, eq=False)
class Candidate:
    """A fit of one size. Its ``data`` are the longest windows and all the parities."""

    size: Size
    descent: Descent
    data: WindowLoss

    @cached_property
    def sites(self) -> Sites:
        """The coordinates of a stack of this size."""
        return self.data.geometry.sites(self.size.bond, self.size.kraus)

    @cached_property
    def state(self) -> LocalState:
        """The fitted state."""
        return self.sites.state(self.descent.factor)

    @cached_property
    def links_distant_qubits(self) -> bool:
        """Whether it correlates qubits that no window holds together, as a GHZ state does."""
        return self.data.geometry.is_linked(self.transfers, self.data.windows.width)

    @cached_property
    def transfers(self) -> np.ndarray:
        """The fitted state in real numbers."""
        return self.data.geometry.transfers(self.descent.factor)[0]

    @cached_property
    def predicted(self) -> list[np.ndarray]:
        """Its values for the longest windows and for all the parities."""
        return self.data.predict(self.transfers)[0]

    @cached_property
    def loss(self) -> WindowLoss:
        """The loss from here on. It keeps the parities that the fit or the data find nonzero."""
        windows, parities = self.data.windows, self.data.parities
        measured = parities.values**2 * parities.weights > thresholds.CLEAR_ERRORS**2
        claimed = np.abs(self.predicted[1]) > thresholds.LEAST_PARITY
        return replace(
            self.data,
            windows=windows.sharpened(self.predicted[0]) if self.size.kraus > 1 else windows,
            parities=parities.sharpened(self.predicted[1]).take(measured | claimed),
        )

    def chi_squared(self, windows: Windows) -> float:
        """Of all the data, with the weights of these windows."""
        residuals = differences(self.predicted, self.data.measured)
        return dot(residuals, replace(self.data, windows=windows).weigh(residuals))

    @cached_property
    def excess(self) -> tuple[float, float, float]:
        """The chi-squared of all the data, and the mean and the spread that noise gives it."""
        plain, used, parameters = self.data.windows, self.loss.windows, self.sites.parameters
        # A value near ±1 scatters less than its plain weight assumes.
        shares = (
            plain.variance_shares(self.predicted[0])
            * used.weights
            / np.maximum(plain.weights, 1e-300)
        )
        freedom = shares.sum() + len(self.data.parities.rows)
        spread = thresholds.SHARED_SHOTS * np.sqrt(2 * freedom) + parameters / 2
        return self.chi_squared(used), max(freedom - parameters / 2, 0), spread

    @property
    def surplus(self) -> float:
        """The chi-squared beyond what noise could give."""
        found, expected, spread = self.excess
        return max(found - expected - 2 * spread, 0)

    @property
    def unexplained(self) -> float:
        """The surplus of one shot, which is about the fidelity that it stands for."""
        return self.surplus / self.data.curvature

    @property
    def fails_data(self) -> bool:
        """Whether the misfit is notable, in all the windows together or in any single one.

        A long Pauli is measured in few shots. So missing it altogether, which can halve the
        fidelity, hardly shows in the chi-squared of all the windows.
        """
        windows = self.data.windows
        squares = windows.lone_misses(self.predicted[0]) ** 2
        clear = squares * windows.precisions > ndtri(thresholds.SIGNIFICANT_P / squares.size) ** 2
        return bool(
            self.unexplained > thresholds.NOTABLE_BIAS
            or np.sum(squares, axis=1, where=clear).max() > thresholds.MISSED_SQUARES
        )

    @property
    def noise_bias(self) -> float:
        """About how much fidelity the fit loses to shot noise."""
        return self.sites.parameters / self.data.curvature

    @property
    def explains_data(self) -> bool:
        """Whether any misfit stands for less fidelity than shot noise costs anyway."""
        return self.unexplained <= self.noise_bias

    def gain_over(self, other: "Candidate") -> float:
        """By Akaike's criterion: half the chi-squared, plus a price for each parameter."""
        windows = self.loss.windows
        price = thresholds.PRICE_OF_PARAMETER * (self.sites.parameters - other.sites.parameters)
        return (other.chi_squared(windows) - self.chi_squared(windows)) / 2 - price

    def could_gain_from(self, size: Size) -> bool:
        """Whether explaining all of the misfit would repay the parameters of a larger size.

        Noise alone earns each parameter half of its price.
        """
        added = self.data.geometry.sites(size.bond, size.kraus).parameters - self.sites.parameters
        return self.excess[0] - self.excess[1] > thresholds.PRICE_OF_PARAMETER * added

    def defects(self) -> np.ndarray:
        """The qubits of windows that the fit gets plainly wrong, if they are a minority."""
        windows = self.data.windows
        missed, signal = (
            np.sum(windows.precisions * part**2, axis=1)
            for part in (self.predicted[0] - windows.values, windows.values)
        )
        noise = thresholds.SHARED_SHOTS * np.count_nonzero(windows.precisions, axis=1)
        wrong = missed - noise > thresholds.DEFECT_SHARE * signal
        qubits = np.setdiff1d(windows.cover.sets[wrong], windows.cover.num_qubits)
        return qubits if np.mean(wrong) < 1 / 2 else qubits[:0]
