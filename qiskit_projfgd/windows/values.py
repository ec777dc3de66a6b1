"""What a local model is fitted to: the Paulis of each window, and each basis's whole parity."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from ..stats import thresholds
from .cover import Cover


@dataclass(frozen=True, eq=False)
class Windows:
    """Measured Pauli values, ``(windows, 4^width)``, with readout error undone.

    Attributes:
        precisions: The inverse variance of each value. It is zero for an unmeasured Pauli.
        shots: The shots behind each value, weighted by how well they were aligned with it.
        couplings: For bases that are not Paulis, the whole inverse covariance of each window.
    """

    cover: Cover
    values: np.ndarray
    precisions: np.ndarray
    shots: np.ndarray
    couplings: np.ndarray | None
    total_shots: float

    @property
    def width(self) -> int:
        """The number of qubits in a window."""
        return self.cover.width

    @cached_property
    def weights(self) -> np.ndarray:
        """The precisions, with each Pauli counted in only one window."""
        return self.precisions * self.cover.owned

    def unmeasured_share(self) -> float:
        """Of the Paulis of the worst window, those that no basis measured."""
        real = self.cover.real
        return float(np.max(np.sum(real & (self.shots < 1e-6), axis=1) / (real.sum(axis=1) + 1)))

    def narrowed(self, cover: Cover) -> "Windows":
        """The same data in smaller windows, each of which lies within one of these."""
        if cover is self.cover:
            return self
        rows, columns = cover.places_in(self.cover)
        couplings = (
            None
            if self.couplings is None
            else self.couplings[rows[..., None], columns[..., None], columns[:, None]]
            * cover.real[:, None]
        )
        values, precisions, shots = (
            part[rows, columns] * cover.real for part in (self.values, self.precisions, self.shots)
        )
        return Windows(cover, values, precisions, shots, couplings, self.total_shots)

    def sharpened(self, predicted: np.ndarray) -> "Windows":
        """With the smaller variances of values near ±1, as a fit predicts them."""
        if self.couplings is not None:
            return self
        return replace(self, precisions=self.precisions / _floored(self.variance_shares(predicted)))

    def variance_shares(self, predicted: np.ndarray) -> np.ndarray:
        """Each value's variance, over that of a value of 0."""
        return _variance_shares(predicted, self.values, self.precisions, self.shots)

    def lone_misses(self, predicted: np.ndarray) -> np.ndarray:
        """How far each prediction is off if the others are right. It has the value's precision."""
        residuals = predicted - self.values
        if self.couplings is None:
            return residuals
        pulls = (self.couplings @ residuals[..., None])[..., 0]
        return pulls / np.where(self.precisions > 0, self.precisions, np.inf)

    def weigh(self, residuals: np.ndarray) -> np.ndarray:
        """Residuals times their inverse covariance."""
        if self.couplings is None:
            return self.weights * residuals
        return (self.couplings @ residuals[..., None])[..., 0] * self.cover.owned


@dataclass(frozen=True, eq=False)
class Parities:
    """For some rows of the counts, the mean product of all the qubits' outcomes.

    ``axes`` are what the rows measured, and ``weights`` are the values' inverse variances.
    """

    rows: np.ndarray
    axes: np.ndarray
    values: np.ndarray
    weights: np.ndarray
    shots: np.ndarray

    def take(self, chosen: np.ndarray | slice) -> "Parities":
        """Only these rows."""
        return Parities(*(getattr(self, part.name)[chosen] for part in fields(self)))

    def sharpened(self, predicted: np.ndarray) -> "Parities":
        """With the smaller variances of values near ±1, as a fit predicts them."""
        shares = _variance_shares(predicted, self.values, self.weights, self.shots)
        return replace(self, weights=self.weights / _floored(shares))


def _variance_shares(
    predicted: np.ndarray, values: np.ndarray, precisions: np.ndarray, shots: np.ndarray
) -> np.ndarray:
    """Each value's variance over that of a value of 0.

    A fit's own values keep the noise out of it.
    """
    contrasts = np.minimum(precisions / np.maximum(shots, 1e-9), 1)
    return 1 - np.minimum(predicted**2, values**2 + thresholds.BELIEVED_EXCESS) * contrasts


def _floored(shares: np.ndarray) -> np.ndarray:
    return np.maximum(shares, thresholds.LEAST_VARIANCE)
