"""A fit of one size, and how well it explains the longest windows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...optimize.descent import Descent
from ...stats import thresholds
from .geometry import Sites
from .loss import WindowLoss, differences, dot
from .state import LocalState
from .statistics.windows import Windows


class Size(NamedTuple):
    bond: int
    kraus: int
    window: int


@dataclass(frozen=True, eq=False)
class Candidate:
    """``data`` holds the longest windows and all the parities, whatever the descent was
    fitted to.
    """

    size: Size
    descent: Descent
    data: WindowLoss

    @cached_property
    def sites(self) -> Sites:
        return self.data.geometry.sites(self.size.bond, self.size.kraus)

    @cached_property
    def state(self) -> LocalState:
        return self.sites.state(self.descent.factor)

    @cached_property
    def transfers(self) -> np.ndarray:
        return self.data.geometry.transfers(self.descent.factor)[0]

    @cached_property
    def predicted(self) -> list[np.ndarray]:
        return self.data.predict(self.transfers)[0]

    @cached_property
    def loss(self) -> WindowLoss:
        """The loss for what follows: only the parities that the fit or the data set apart
        from 0.
        """
        windows, parities = self.data.windows, self.data.parities
        measured = parities.values**2 * parities.weights > thresholds.CLEAR_ERRORS**2
        claimed = np.abs(self.predicted[1]) > thresholds.LEAST_PARITY
        return replace(
            self.data,
            windows=windows.sharpened(self.predicted[0]) if self.size.kraus > 1 else windows,
            parities=parities.sharpened(self.predicted[1]).take(measured | claimed),
        )

    def chi_squared(self, windows: Windows) -> float:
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
