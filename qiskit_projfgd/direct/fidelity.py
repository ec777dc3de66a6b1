"""The direct fidelity: the overlap with a pure target, straight from the data, with no fit."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..execution.shards import Workers, local_workers
from ..kernels.sharding import sharded_counts
from ..measurements.counts import Measurements
from ..measurements.data import Data
from ..measurements.expectations import PauliTable
from ..stats import diagnostics, thresholds
from ..stats.estimate import Estimate, UnseenTargetError
from ..targets.factors import MAX_DENSE_QUBITS, MAX_QUBITS, VECTOR_QUBITS
from ..targets.target import IdealState
from . import train_scores
from .dense_counts import ShardedCounts
from .dense_values import ShardedValues, sharded_values
from .drawn_bases import BasisScores, drawn_fidelity, importance_weights
from .named_paulis import named_fidelity
from .parity_scan import parity_scan_fidelity
from .readout import with_calibration
from .stabilizer_bounds import Bounds, proven_bounds
from .stabilizer_scores import StabilizerScores

if TYPE_CHECKING:
    from distributed import Client


class DirectFidelity(NamedTuple):
    """A fidelity that needed no fit. If it has ``bounds``, it is only the middle of that range."""

    estimate: Estimate
    bounds: Bounds | None = None

    @property
    def warning(self) -> str | None:
        """A message if it is only a bound, or too wide to be of use."""
        if self.bounds is None:
            return diagnostics.missed_target(self.estimate)
        return diagnostics.only_bounded(*self.bounds)


def direct_estimate(
    data: Data, target: IdealState, threads: int | None = None, client: "Client | None" = None
) -> DirectFidelity:
    """Choose the estimator that suits the data and the target, and add the calibration's error.

    Raises:
        UnseenTargetError: If none does.
    """
    if not target.is_pure:
        raise UnseenTargetError("the target is a mixed state")
    try:
        found = DirectFidelity(_estimated(data, target, threads, client))
    except UnseenTargetError:
        bounds = _bounds(data, target)
        if bounds is None:
            raise
        found = DirectFidelity(bounds.as_estimate(), bounds)
    else:
        imprecise = found.estimate.error > thresholds.USEFUL_DIRECT_ERROR
        bounds = _bounds(data, target) if imprecise else None
        if bounds is not None and bounds.as_estimate().error < found.estimate.error:
            found = DirectFidelity(bounds.as_estimate(), bounds)
    return found._replace(estimate=with_calibration(found.estimate, data, target))


def would_drawn_bases_help(data: Data, target: IdealState) -> bool:
    """Whether the target has Paulis that stand out, and few of these bases were drawn from them."""
    counts = data.local_counts
    if counts is not None and counts.detector.has_unread:
        return False
    if counts is None or not counts.detector.is_pauli:
        return True
    if counts.is_complete or variance_per_drawn_shot(target) > thresholds.DRAWN_VARIANCE:
        return False
    _, drawn = importance_weights(_scores(counts, target).log_ratios, counts.settings)
    return drawn < thresholds.DRAWN_SHARE * len(counts.settings)


def _estimated(
    data: Data, target: IdealState, threads: int | None, client: "Client | None"
) -> Estimate:
    with local_workers(threads) as workers:
        counts = data.local_counts
        found = None if counts is None else _without_a_vector(counts, target, workers)
    if found is not None:
        return found
    with _sharded(data, threads, client) as shards:
        return shards.overlap(target.vector())


def _bounds(data: Data, target: IdealState) -> Bounds | None:
    counts = data.local_counts
    if counts is None or counts.is_complete or target.stabilizers is None:
        return None
    usable = counts.detector.is_pauli or counts.detector.has_unread
    return proven_bounds(counts, target.stabilizers) if usable else None


def variance_per_drawn_shot(target: IdealState) -> float:
    """For a target that is too wide for a vector, the most that a drawn basis's shot scatters.

    It is 1 for a stabiliser state, and infinite where no estimator serves.
    """
    if not target.is_pure:
        return np.inf
    if target.stabilizers is not None:
        return 1.0
    train = target.short_train
    return (
        np.inf
        if train is None or max(map(len, train)) > train_scores.MAX_BOND
        else train_scores.second_moment(train)
    )


def _without_a_vector(data: Measurements, target: IdealState, workers: Workers) -> Estimate | None:
    """None leaves the work to the estimators that hold the target's state vector."""
    width, shots = data.num_qubits, data.shots.sum()
    if data.detector.has_unread:
        return named_fidelity(data, target)
    found = parity_scan_fidelity(data, target)
    if found is not None:
        return found
    affordable = width <= VECTOR_QUBITS or (width <= MAX_QUBITS and shots >= 2**width)
    if width <= MAX_DENSE_QUBITS or (affordable and target.stabilizers is None):
        return None
    try:
        _check_drawable(data, target)
        return drawn_fidelity(data, target, _scores(data, target), workers)
    except UnseenTargetError:
        if affordable:
            return None
        raise


def _scores(data: Measurements, target: IdealState) -> BasisScores:
    if target.stabilizers is not None:
        return StabilizerScores(target.stabilizers, data.settings)
    return train_scores.TrainScores(target.train, data.settings, variance_per_drawn_shot(target))


def _check_drawable(data: Measurements, target: IdealState) -> None:
    if not data.detector.is_pauli:
        raise UnseenTargetError("their bases are neither Paulis nor the parity scan of a GHZ state")
    most = data.shots.sum() * thresholds.USELESS_ERROR**2
    if target.stabilizers is None and variance_per_drawn_shot(target) > most:
        raise UnseenTargetError(
            "the target is too far from a stabiliser state for this many qubits and shots",
            drawn=True,
        )


@contextmanager
def _sharded(
    data: Data, threads: int | None, client: "Client | None"
) -> Iterator[ShardedCounts | ShardedValues]:
    if isinstance(data, PauliTable):
        counts = data.read_counts()
        if counts is None:
            with sharded_values(data, threads, client) as values:
                yield values
            return
        data = counts
    with sharded_counts(data, threads, client) as shards:
        yield ShardedCounts.from_shards(shards)
