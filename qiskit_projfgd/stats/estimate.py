"""A value with its standard error."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from uncertainties import UFloat, ufloat

from . import thresholds

DRAW_FOR_TARGET = "Draw the bases for the target, with sample_bases(target=...)."
KEEP_IDENTITIES = (
    "If you drew Paulis of the target yourself, give direct_fidelity their labels with the letter "
    "I kept, as in 'XIZ'."
)


class Estimate(NamedTuple):
    """A value with its standard error."""

    value: float
    error: float

    def __str__(self) -> str:
        return f"{self.value:.3f} ± {self.error:.3f}"

    def within(self, low: float, high: float) -> "Estimate":
        """Clipped to a range that holds the truth, which can only bring it nearer.

        An estimate with an infinite error becomes that whole range.
        """
        value = np.clip(self.value, low, high) if np.isfinite(self.error) else (low + high) / 2
        return Estimate(float(value), min(self.error, (high - low) / 2))

    def widened(self, error: float) -> "Estimate":
        """With another error added in quadrature."""
        return Estimate(self.value, float(np.hypot(self.error, error)))

    def at_least(self, error: float) -> "Estimate":
        """With an error bar of at least this size."""
        return Estimate(self.value, max(self.error, error))

    def spanning(self, values: Iterable[float]) -> "Estimate":
        """Centred between this value and the others, and widened by half the distance they span."""
        ends = [self.value, *values]
        return Estimate((min(ends) + max(ends)) / 2, self.error).widened(
            (max(ends) - min(ends)) / 2
        )

    def doubted_by(self, values: Iterable[float]) -> "Estimate":
        """The same value, widened by half the distance that it and the others span."""
        return Estimate(self.value, self.spanning(values).error)

    def reaching(self, high: float) -> "Estimate":
        """With the upper end of its error bar raised to this value, and the lower end in place."""
        lacking = max(high - self.value - self.error, 0)
        return Estimate(self.value + lacking / 2, self.error + lacking / 2)

    def agrees_with(self, other: "Estimate") -> bool:
        """Whether the two differ by no more than their errors allow."""
        allowed = thresholds.DISAGREEING_ERRORS * np.hypot(self.error, other.error)
        return bool(abs(self.value - other.value) <= allowed)

    def as_ufloat(self) -> UFloat:
        """As an independent `ufloat`."""
        return ufloat(self.value, max(self.error, 1e-16))


def bootstrapped(value: float, samples: np.ndarray) -> Estimate:
    """The estimate less its bootstrap bias b = mean(samples) - value, with error √(var + 2b²).

    Resampling doubles the variance of the noise. That shows the whole bias of a smooth quantity.
    But at the edge of the states a quantity may grow with the size of the noise, and then √2 b
    remains. See Efron and Tibshirani, An Introduction to the Bootstrap, chapter 10.
    """
    bias = np.mean(samples) - value
    return Estimate(float(value - bias), float(np.sqrt(np.var(samples, ddof=1) + 2 * bias**2)))


def from_residuals(fitted: float, sums: np.ndarray) -> Estimate:
    """A fit's value, plus the mean over circuits of the observed score less the fitted one.

    The fit is a control variate: it cancels in the mean, and takes out of the scatter all that it
    explains. ``sums`` has a row of the circuits' residuals, and one of their shot variances.
    """
    residuals, variances = sums
    shots = variances.sum() / len(residuals) ** 2
    scatter = 0 if len(residuals) < 2 else np.var(residuals, ddof=1) / len(residuals)
    return Estimate(float(fitted + residuals.mean()), float(np.sqrt(max(shots, scatter))))


class UnseenTargetError(ValueError):
    """The data cannot give a direct fidelity to this target."""

    def __init__(self, reason: str, drawn: bool = False) -> None:
        """``drawn`` says that drawing the bases for the target would gain nothing."""
        remedy = "Take more shots." if drawn else f"{DRAW_FOR_TARGET} {KEEP_IDENTITIES}"
        super().__init__(
            f"These data give no direct fidelity, because {reason}. {remedy} A few qubits at a "
            "time can be studied with fit_counts(..., qubits=...)."
        )
        self.reason = reason
