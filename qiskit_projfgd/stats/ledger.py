"""Estimates as `ufloat`s that are correlated as their data are."""

import threading
from collections.abc import Callable, Hashable, Mapping
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
from uncertainties import UFloat, ufloat
from uncertainties.core import LinearCombination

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
        calibration: The loading of each readout error that was measured.
    """

    shots: np.ndarray | None = None
    source: Hashable = None
    rest: np.ndarray | None = None
    calibration: Mapping[Hashable, float] = {}


class _Deferred(UFloat):
    """A `ufloat` that works out its correlations only when it is first calculated with.

    Doing so for each of many estimates would cost the square of their number.
    """

    def __init__(self, estimate: Estimate, terms: Callable[[], LinearCombination]) -> None:
        self._nominal_value, self._error = float(estimate.value), max(float(estimate.error), 1e-16)
        self._terms = terms

    @property
    def std_dev(self) -> float:
        return self._error

    s = std_dev

    @property
    def _linear_part(self) -> LinearCombination:
        return self._terms()

    def __reduce__(self) -> tuple[type, tuple[float, LinearCombination]]:
        return UFloat, (self._nominal_value, self._linear_part)


class _Lock:
    """A lock that a pickle leaves behind."""

    def __init__(self) -> None:
        self._lock = threading.RLock()

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Lock, ()


class _Entry(NamedTuple):
    """An independent variable, and the loadings on each source that it stands for."""

    variable: UFloat
    loadings: Loadings
    weights: np.ndarray


class Ledger:
    """Writes each estimate as a sum of the earlier ones' variables, and one of its own.

    That is the Cholesky factor of their covariance, grown by a row at a time.

    Attributes:
        calibration: A variable for each readout error that was measured. Results that share a
            calibration share this.
        lock: Held while an estimate or its correlations are worked out.
    """

    def __init__(self) -> None:
        self.calibration: dict[Hashable, UFloat] = {}
        self.lock = _Lock()
        self._entries: list[_Entry] = []
        self._signs = self._cells = np.zeros(0, int)

    def record(self, estimate: Estimate, influence: Callable[[], Influence]) -> UFloat:
        """The estimate as a `ufloat`. ``influence`` is called only if it is calculated with."""
        once = cache(lambda: self._terms(max(estimate.error, 1e-16), influence()))

        def terms() -> LinearCombination:
            with self.lock:
                return once()

        return _Deferred(estimate, terms)

    def _terms(self, error: float, influence: Influence) -> LinearCombination:
        shared = float(np.linalg.norm(list(influence.calibration.values())))
        scale = min(1, error / max(shared, 1e-300))
        terms = {
            self.calibration.setdefault(name, ufloat(0, 1)): scale * loading
            for name, loading in influence.calibration.items()
        }
        rest = np.sqrt(max(error**2 - (scale * shared) ** 2, 0))
        if rest > 0:
            weights = self._weights(rest, self._loadings(rest, influence)).tolist()
            terms.update(zip((entry.variable for entry in self._entries), weights, strict=True))
        return LinearCombination(terms)

    def _weights(self, error: float, loadings: Loadings) -> np.ndarray:
        """The next row of the Cholesky factor. It gets a variable of its own if it needs one."""
        weights = np.zeros(len(self._entries))
        for index, earlier in enumerate(self._entries):
            shared = loadings.keys() & earlier.loadings.keys()
            covariance = sum(loadings[name] @ earlier.loadings[name] for name in shared)
            explained = weights[:index] @ earlier.weights[:-1]
            weights[index] = (covariance - explained) / earlier.weights[-1]
        left = error**2 - weights @ weights
        if left > _ROUNDING * error**2:
            weights = np.append(weights, np.sqrt(left))
            self._entries.append(_Entry(ufloat(0, 1), loadings, weights))
        return weights

    def _loadings(self, error: float, influence: Influence) -> Loadings:
        """Their squares add up to at most the variance. What they lack is the estimate's own."""
        loadings: Loadings = {}
        shots, left = influence.shots, error**2
        if shots is not None and shots.any():
            size = min(float(np.linalg.norm(shots)), error)
            loadings["shots"] = _with_length(self._shortened(shots), size)
            left -= size**2
        if influence.rest is not None and influence.rest.any():
            loadings[influence.source] = _with_length(influence.rest, np.sqrt(max(left, 0)))
        return loadings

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
