"""The direct fidelity: the overlap with a pure target, straight from the data, with no fit."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from ..dense.placement import placed_counts
from ..execution.shards import single_threaded_blas
from ..measurements.count_files import Data
from ..measurements.counts import Measurements
from ..measurements.expectations import PauliTable
from ..measurements.pooling import shared_shots
from ..stats import thresholds
from ..stats.estimate import Estimate, UnseenTargetError
from ..targets.factors import MAX_DENSE_QUBITS, MAX_QUBITS, VECTOR_QUBITS
from ..targets.target import IdealState
from .calibration import with_calibration
from .dense_counts import ShardedCounts
from .dense_values import ShardedValues, placed_values
from .wide import train_scores
from .wide.drawn_bases import BasisScores, drawn_fidelity
from .wide.parity_scan import parity_scan_fidelity
from .wide.stabilizer_scores import StabilizerScores

if TYPE_CHECKING:
    from distributed import Client


def direct_estimate(
    data: Data, target: IdealState, threads: int | None = None, client: "Client | None" = None
) -> Estimate:
    """Choose the estimator that suits the data and the target, and add the calibration's error.

    Raises:
        UnseenTargetError: If none does.
    """
    if not target.is_pure:
        raise UnseenTargetError("the target is a mixed state")
    with single_threaded_blas:
        found = _without_a_vector(data, target) if isinstance(data, Measurements) else None
    if found is None:
        with _sharded(data, threads, client) as shards:
            found = shards.overlap(target.vector())
    return with_calibration(found, data, target)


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


def _without_a_vector(data: Measurements, target: IdealState) -> Estimate | None:
    """None leaves the work to the estimators that hold the target's state vector."""
    width, shots = data.num_qubits, data.shots.sum()
    if (found := parity_scan_fidelity(data, target)) is not None:
        return found
    affordable = width <= VECTOR_QUBITS or (width <= MAX_QUBITS and shots >= 2**width)
    if width <= MAX_DENSE_QUBITS or (affordable and target.stabilizers is None):
        return None
    try:
        return drawn_fidelity(data, target, _scores(data, target))
    except UnseenTargetError:
        if affordable:
            return None
        raise


def _scores(data: Measurements, target: IdealState) -> BasisScores:
    if not data.detector.is_pauli:
        raise UnseenTargetError("their bases are neither Paulis nor the parity scan of a GHZ state")
    if target.stabilizers is not None:
        return StabilizerScores(target.stabilizers, data.settings)
    moment = variance_per_drawn_shot(target)
    if moment > data.shots.sum() * thresholds.USELESS_ERROR**2:
        raise UnseenTargetError(
            "the target is too far from a stabiliser state for this many qubits and shots"
        )
    return train_scores.TrainScores(target.train, data.settings, moment)


@contextmanager
def _sharded(
    data: Data, threads: int | None, client: "Client | None"
) -> Iterator[ShardedCounts | ShardedValues]:
    if isinstance(data, PauliTable):
        if (counts := shared_shots(data)) is None:
            with placed_values(data, threads, client) as values:
                yield values
            return
        data = counts
    with placed_counts(data, threads, client) as shards:
        yield ShardedCounts.from_shards(shards)
