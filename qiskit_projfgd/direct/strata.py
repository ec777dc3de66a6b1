"""The overlap of the measured state with a pure one, without a fit.

The overlap is the sum of t_P <P>/d over all Paulis, where t_P is the pure state's own value.
Measured Paulis enter as measured. The others are sorted into strata by their weight, and by
whether they are diagonal, since noise damps those alike. Each stratum takes the damping of its
rarely measured members, which resemble the unmeasured ones most. So the estimate does not depend
on how the bases were drawn, and is exact linear inversion on complete data.

A stratum's *damping* is the ratio Σ t_P <P> / Σ t_P² over its members. The estimate assumes that
this ratio is alike for measured and unmeasured members. It extends direct fidelity estimation
(Flammia and Liu, PRL 106, 230501) to bases that were not drawn for it. The manual has the
formulas.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..stats import thresholds
from ..stats.estimate import Estimate


class Coverage(NamedTuple):
    """Sums of t_P² per sampling unit (rows) and stratum (columns).

    Attributes:
        measured: Each measured Pauli once, shared out among the units that measure it.
        rare: Weighted toward Paulis that one unit alone measures.
        noise: The shot variance of the data's counterpart of ``rare``.
    """

    measured: np.ndarray
    rare: np.ndarray
    noise: np.ndarray


class Readings(NamedTuple):
    """What the data say, per sampling unit.

    Attributes:
        value: The unit's part of the estimate.
        variance: The shot variance of that part.
        rare: Per stratum, the sum of t_P <P>, weighted as in the coverage.
    """

    value: np.ndarray
    variance: np.ndarray
    rare: np.ndarray


@dataclass(frozen=True, eq=False)
class Extrapolation:
    """How measured Paulis stand in for the others. It needs the bases, and no counts.

    Attributes:
        masses: The pure state's sum of t_P²/d in each stratum.
        gains: What each stratum's rare sum counts for, on top of its own share.
        blind_error: The error from strata that the bases hardly see.
    """

    coverage: Coverage
    masses: np.ndarray
    gains: np.ndarray
    blind_error: float

    @classmethod
    def plan(cls, coverage: Coverage, masses: np.ndarray, dimension: int) -> "Extrapolation":
        """Choose how far each stratum's measured Paulis stand for its others."""
        measured = coverage.measured.sum(axis=0) / dimension
        missing = np.maximum(masses - measured, 0)
        if missing.sum() > 0:
            missing *= max(1 - 1 / dimension - measured.sum(), 0) / missing.sum()
        rare = coverage.rare.sum(axis=0)
        seen = np.flatnonzero(rare > 1e-10)
        prior = _prior(len(masses))
        noise = coverage.noise.sum(axis=0)[seen] / rare[seen] ** 2
        shares, gains, doubt = np.zeros((3, len(masses)))
        shares[seen] = np.linalg.solve(
            prior[np.ix_(seen, seen)] + np.diag(noise), prior[seen] @ missing
        )
        gains[seen] = shares[seen] / rare[seen]
        # The scatter between units cannot show the error of a stratum that one unit dominates.
        units = rare[seen] ** 2 / np.sum(coverage.rare[:, seen] ** 2, axis=0)
        doubt[seen] = thresholds.OWN_SPREAD * np.exp(-thresholds.TRUST_RATE * (units - 1))
        borrowed = missing - shares
        variance = borrowed @ prior @ borrowed + np.sum((shares * doubt) ** 2)
        return cls(coverage, masses, gains, float(min(np.sqrt(variance), 0.5)))

    def estimate(self, readings: Readings, dimension: int, anchor: float | None = None) -> Estimate:
        """With an ``anchor``, the readings' values are the excess over a state of that overlap."""
        coverage, rare = self.coverage, np.maximum(self.coverage.rare.sum(axis=0), 1e-300)
        leverage = np.minimum(coverage.rare / rare, thresholds.MAX_LEVERAGE)
        residuals = readings.rare - coverage.rare * (readings.rare.sum(axis=0) / rare)
        scatter = np.sum(((residuals / (1 - leverage)) @ self.gains) ** 2)
        # Unmeasured Paulis stray from their stratum's mean too, which matters when they are few.
        straying = np.sum(residuals**2 / (1 - leverage), axis=0)
        scatter += (
            straying @ (np.abs(self.gains) * coverage.measured.sum(axis=0) / rare) / dimension
        )
        # A basis whose value moves, as under drift, moves its measured Paulis as well.
        shares = coverage.measured / dimension + coverage.rare * self.gains
        if anchor is not None:
            scatter = max(scatter, readings.value @ readings.value)
        elif np.abs(self.gains) @ rare > 1e-4:
            missed = readings.value - shares @ (readings.rare.sum(axis=0) / rare)
            scatter = max(scatter, missed @ missed)
        variance = max(scatter, readings.variance.sum()) + self.blind_error**2
        base = 1 / dimension if anchor is None else anchor
        return Estimate(float(base + readings.value.sum()), float(np.sqrt(variance)))


def stratum_count(num_qubits: int) -> int:
    """Stratum w holds the diagonal Paulis of weight w, and stratum n + 1 + w the others."""
    return 2 * (num_qubits + 1)


def _prior(strata: int) -> np.ndarray:
    weight = np.arange(strata) % (strata // 2)
    drift = thresholds.DRIFT_SPREAD**2 * np.minimum.outer(weight, weight)
    return thresholds.LEVEL_SPREAD**2 + drift + thresholds.OWN_SPREAD**2 * np.eye(strata)
