"""The range of fidelities that a few settings prove for a stabiliser state.

Let P_j be the share of setting j's shots that pass all the stabilisers that it measures. If some
settings together hold all the generators, then 1 - Σ (1 - P_j) ≤ F ≤ min P_j, whatever the noise
(Tóth and Gühne, PRL 94, 060501).
"""

from typing import NamedTuple

import numpy as np

from ..measurements.counts import Measurements
from ..measurements.detector import LETTER_OF_SETTING
from ..stats.estimate import Estimate
from ..targets.stabilizers import Stabilizers, binary_rank

# With readout error undone, passing is the mean over a setting's stabilisers. So many are scored.
_SCORED_MEMBERS = 1024


class Bounds(NamedTuple):
    """The two ends of a proven range, each with the error from the shots."""

    low: Estimate
    high: Estimate

    def as_estimate(self) -> Estimate:
        """The middle, with an error bar that reaches both ends."""
        low, high = max(self.low.value, 0), max(self.high.value, 0)
        return Estimate(low, max(self.low.error, self.high.error)).spanning([high])


def proven_bounds(data: Measurements, group: Stabilizers) -> Bounds | None:
    """None unless the settings are few, and together hold all the generators.

    Many settings prove next to nothing, because each one that is used lowers the lower end.
    """
    letters = LETTER_OF_SETTING[data.settings]
    if len(letters) > 2 * data.num_qubits:
        return None
    held = [group.held_by(row) for row in letters]
    chosen = _spanning_rows([acts * row for acts, row in zip(held, letters, strict=True)])
    if chosen is None:
        return None
    passing = [
        _passing(data, row, held[row], group.signs(held[row] * letters[row])) for row in chosen
    ]
    values, errors = np.transpose(passing)
    return Bounds(Estimate(1 - np.sum(1 - values), float(np.linalg.norm(errors))), min(passing))


def _spanning_rows(stabilizers: list[np.ndarray]) -> list[int] | None:
    """Settings that together span the group, each the one that adds most."""
    bits = [np.hstack([rows & 1, rows >> 1]) for rows in stabilizers]
    known, rank, chosen = bits[0][:0], 0, list[int]()
    most = np.array([len(rows) for rows in bits])
    while 2 * rank < known.shape[1]:
        # What a setting adds can only fall, so the best one's is worked out again until it leads.
        row = int(most.argmax())
        if most[row] == 0:
            return None
        most[row] = binary_rank(np.vstack([known, bits[row]])) - rank
        if 0 < most[row] == most.max():
            known, rank, most[row] = np.vstack([known, bits[row]]), rank + most[row], 0
            chosen.append(row)
    return chosen


def _passing(data: Measurements, row: int, generators: np.ndarray, signs: np.ndarray) -> Estimate:
    """The share of a setting's shots in which each generator has its sign."""
    own, sampling = data.rows(row, row + 1), 0.0
    outcomes = data.signs(row)
    failed = ((outcomes < 0).astype(np.float32) @ generators.T + (signs < 0)) % 2
    scores = 1.0 - failed.any(axis=1)
    if data.detector.has_readout_error:
        count = len(generators)
        listed = count <= np.log2(_SCORED_MEMBERS)
        members = np.random.default_rng(0).integers(2, size=(count, _SCORED_MEMBERS))
        if listed:
            members = np.indices([2] * count).reshape(count, -1)
        stretches = np.exp(np.log(np.abs(outcomes) + 1e-30) @ (generators.T @ members % 2))
        values = (1 - 2 * (failed @ members % 2)) * stretches
        scores = values.mean(axis=1)
        sampling = 0 if listed else np.var(own.counts @ values / own.shots) / _SCORED_MEMBERS
    # One imagined shot that fails keeps the error of unanimous outcomes above zero.
    variance = own.score_variance(scores) + sampling + 1 / own.shots[0] ** 2
    return Estimate(float(own.counts @ scores / own.shots[0]), float(np.sqrt(variance)))
