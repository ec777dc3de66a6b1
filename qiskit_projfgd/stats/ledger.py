"""Estimates as `ufloat`s that are correlated as their data are."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np
from uncertainties import UFloat, ufloat

from .estimate import Estimate

# For each source of noise, how far each of its independent parts moves an estimate.
Loadings: TypeAlias = dict[Hashable, np.ndarray]

# Longer loadings are summed into this many cells with random signs. That keeps a correlation to
# about 1/√cells, which is 0.01.
_CELLS = 8192
_ROUNDING = 1e-10


class Influence(NamedTuple):
    """How the noise of the data moves an estimate.

    Attributes:
        shots: The loadings of the shot noise, with one for each entry of the counts.
        source: Names what causes the rest of the error bar. Estimates of one source share it.
        rest: The direction of that rest among the parts of its source.
    """

    shots: np.ndarray | None = None
    source: Hashable = None
    rest: np.ndarray | None = None


@dataclass
class _Entry:
    variable: UFloat
    error: float
    influence: Callable[[], Influence] | None
    loadings: Loadings = field(default_factory=dict)
    weights: np.ndarray = field(default_factory=lambda: np.ones(0))


class Ledger:
    """Writes each new estimate as a sum of the earlier ones' variables, and one of its own.

    That is the Cholesky factor of their covariance, grown by a row at a time.

    Attributes:
        calibration: A variable for each readout error that was measured. Results that share a
            calibration share this.
    """

    def __init__(self) -> None:
        self.calibration: dict[Hashable, UFloat] = {}
        self._entries: list[_Entry] = []
        self._signs = self._cells = np.zeros(0, int)

    def record(
        self,
        found: Estimate,
        influence: Callable[[], Influence],
        calibration: Mapping[Hashable, float],
    ) -> UFloat:
        """The estimate with its own error bar, of which ``calibration`` has the readout's parts.

        ``influence`` is called only once there is a second estimate to be correlated with.
        """
        error = max(found.error, 1e-16)
        shared = float(np.linalg.norm(list(calibration.values())))
        scale = min(1, error / max(shared, 1e-300))
        terms = [
            scale * loading * self.calibration.setdefault(name, ufloat(0, 1))
            for name, loading in calibration.items()
        ]
        own = np.sqrt(max(error**2 - (scale * shared) ** 2, 0))
        if own > 0:
            terms += self._terms(_Entry(ufloat(0, 1), own, influence))
        return sum(terms, found.value)

    def _terms(self, entry: _Entry) -> list[UFloat]:
        weights = np.zeros(len(self._entries))
        for index, earlier in enumerate(self._entries):
            mine, theirs = self._loadings(entry), self._loadings(earlier)
            covariance = sum(mine[name] @ theirs[name] for name in mine if name in theirs)
            explained = weights[:index] @ earlier.weights[:-1]
            weights[index] = (covariance - explained) / earlier.weights[-1]
        left = entry.error**2 - weights @ weights
        if left > _ROUNDING * entry.error**2:
            entry.weights = weights = np.append(weights, np.sqrt(left))
            self._entries.append(entry)
        pairs = zip(weights.tolist(), self._entries, strict=True)
        return [weight * each.variable for weight, each in pairs if weight]

    def _loadings(self, entry: _Entry) -> Loadings:
        """Their squares add up to at most the entry's variance. What they lack is its own."""
        if entry.influence is not None:
            (shots, source, rest), entry.influence = entry.influence(), None
            left = entry.error**2
            if shots is not None and shots.any():
                size = min(float(np.linalg.norm(shots)), entry.error)
                entry.loadings["shots"] = _with_length(self._shortened(shots), size)
                left -= size**2
            if rest is not None and rest.any():
                entry.loadings[source] = _with_length(rest, np.sqrt(max(left, 0)))
        return entry.loadings

    def _shortened(self, loadings: np.ndarray) -> np.ndarray:
        if len(loadings) <= _CELLS:
            return loadings
        if len(self._cells) != len(loadings):
            rng = np.random.default_rng(0)
            self._cells = rng.integers(_CELLS, size=len(loadings), dtype=np.int16)
            self._signs = rng.choice(np.array([-1, 1], np.int8), len(loadings))
        return np.bincount(self._cells, self._signs * loadings, _CELLS)


def _with_length(vector: np.ndarray, length: float) -> np.ndarray:
    return vector * (length / max(float(np.linalg.norm(vector)), 1e-300))
