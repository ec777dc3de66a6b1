"""The fidelity to a pure target of any width, from bases that were drawn for that target.

The fidelity is the mean of ⟨P⟩/t_P over Paulis P drawn with the chance t_P²/d, where t_P is the
target's value (Flammia and Liu, PRL 106, 230501). A basis is drawn by filling the identities of
such a Pauli at random. It is then L = Σ 3^weight(P) t_P²/d times likelier than a uniform basis,
where the sum runs over the Paulis that it measures. So its label alone tells whether it counts.
"""

from typing import Protocol

import numpy as np
from scipy.special import ndtri

from ..execution.shards import Workers
from ..measurements.counts import Measurements
from ..measurements.detector import LETTER_OF_SETTING, SETTING_OF_LETTER
from ..stats import thresholds
from ..stats.estimate import Estimate, UnseenTargetError
from ..targets.target import IdealState
from .probes import Misses, single_qubit_readings

# Enough to hide the cost of handing a task to a thread, and few enough to be interrupted soon.
_BASES_PER_TASK = 16


class BasisScores(Protocol):
    """What each basis of a data set measures of the target.

    Attributes:
        log_ratios: log L for each basis.
        supports: For each basis, the chance that the Pauli it was drawn from acts on each qubit.
    """

    log_ratios: np.ndarray
    supports: np.ndarray

    def shot_scores(self, row: int, signs: np.ndarray) -> np.ndarray:
        """An unbiased estimate of ⟨P⟩/t_P from each outcome of one basis.

        ``signs`` has a row for each outcome, with each qubit's ±1 corrected for readout error.
        """

    def check_draws(self, rows: np.ndarray, weights: np.ndarray) -> None:
        """Raise UnseenTargetError if these bases fail a test that only this kind of target has."""

    def least_variance(self, fidelity: float) -> float:
        """The variance that one shot is known to have, even if rare outcomes went unseen."""


def drawn_fidelity(
    data: Measurements, target: IdealState, scores: BasisScores, workers: Workers
) -> Estimate:
    """Raises UnseenTargetError unless enough of the bases look drawn from the target."""
    weights, drawn = importance_weights(scores.log_ratios, data.settings)
    effective = weights.sum() ** 2 / max(weights @ weights, 1e-300)
    if min(drawn, effective) < thresholds.LEAST_DRAWN_BASES:
        raise UnseenTargetError(
            f"fewer than {thresholds.LEAST_DRAWN_BASES} of their bases measure Paulis that are "
            "typical of the target"
        )
    rows = np.flatnonzero(weights > 1e-6 * weights.max())
    weights = weights[rows] / weights[rows].sum()
    _check_letters(data.settings[rows], weights, target.bloch_vectors)

    # Noise damps a Pauli by its weight, whose mean is known, so a regression on it cuts the noise.
    offsets = (
        scores.supports[rows].sum(axis=1) - np.sum(3 - np.sum(target.bloch_vectors**2, axis=1)) / 4
    )
    centred = offsets - weights @ offsets
    spread = weights @ centred**2 + 1
    if abs(weights @ offsets) > thresholds.CLEAR_ERRORS * np.sqrt(spread / effective):
        raise UnseenTargetError("their bases measure only some kinds of the target's Paulis")
    shares = weights * (1 - (weights @ offsets) * centred / spread)

    letters = LETTER_OF_SETTING[data.settings[rows]]
    readings = single_qubit_readings(shares, letters, scores.supports[rows], target.bloch_vectors)
    misses = Misses(readings, target.num_qubits)
    misses.check()
    scores.check_draws(rows, weights)
    entries = _scored_outcomes(data, scores, rows, workers)
    means = (data.row_sums(entries * data.counts) / data.shots)[rows]
    value = float(shares @ means)

    residuals = means - weights @ means - centred * (weights @ (centred * means)) / spread
    leverage = np.minimum(weights * (1 + centred**2 / spread), thresholds.MAX_LEVERAGE)
    between_bases = np.sum((shares * residuals) ** 2 / (1 - leverage))
    per_shot = np.sum(shares**2 / data.shots[rows])
    # One imagined shot of the other sign keeps the error of unanimous outcomes above zero.
    floor = scores.least_variance(value) * per_shot + (2 * per_shot) ** 2
    factors = np.bincount(rows, shares, len(data.settings))
    shots = (
        data.score_variance(entries * factors[data.entry_rows]) if data.shots[rows].min() > 1 else 0
    )
    found = Estimate(value, float(np.sqrt(max(between_bases, shots, floor))))
    return misses.covered(found, shares * means, shares**2 * shots / max(shares @ shares, 1e-300))


def _scored_outcomes(
    data: Measurements, scores: BasisScores, rows: np.ndarray, workers: Workers
) -> np.ndarray:
    """The score of every outcome of these bases, and 0 for those of the others."""
    entries = np.zeros(len(data.counts))

    def score(batch: np.ndarray) -> None:
        for row in batch.tolist():
            signs = data.signs(row)
            entries[data.offsets[row] : data.offsets[row + 1]] = scores.shot_scores(row, signs)

    list(workers.run(score, np.array_split(rows, -(-len(rows) // _BASES_PER_TASK))))
    return entries


def importance_weights(log_ratios: np.ndarray, settings: np.ndarray) -> tuple[np.ndarray, float]:
    """L/(aL + bE + c) for each basis, and how many bases were drawn from the target.

    The bases are taken as a mixture: a share a from the target, b of X and Y alone, and c uniform.
    E is (3/2)^n for a basis of X and Y, and 0 otherwise. The shares are found by maximum
    likelihood.
    """
    equatorial = np.where(
        (settings != SETTING_OF_LETTER[3]).all(axis=1), settings.shape[1] * np.log(1.5), -np.inf
    )
    logs = np.column_stack([log_ratios, equatorial, np.zeros(len(settings))])
    ratios, shares = np.exp(logs - logs.max(axis=1, keepdims=True)), np.full(3, 1 / 3)
    for _ in range(200):
        weights = ratios / (ratios @ shares)[:, None]
        shares = np.maximum(shares * weights.mean(axis=0), 1e-9)
    return weights[:, 0], shares[0] * len(ratios)


def _check_letters(settings: np.ndarray, weights: np.ndarray, bloch: np.ndarray) -> None:
    """Bases that are drawn fairly have each letter on each qubit with a known chance."""
    chances = (1 + 2 * bloch**2 - np.sum(bloch**2, axis=1, keepdims=True)) / 4
    chances += (1 - chances.sum(axis=1, keepdims=True)) / 3
    letters = LETTER_OF_SETTING[settings, None] == [1, 2, 3]
    found = np.tensordot(weights, letters, 1)
    # A small excess on every qubit shows only in each basis's total.
    totals = (letters - chances).sum(axis=1)
    lopsided = np.abs(weights @ totals) > thresholds.CLEAR_ERRORS * np.sqrt(
        weights**2 @ (totals - weights @ totals) ** 2
    ) + weights.max() * len(bloch)
    errors = np.sqrt(chances * (1 - chances) * (weights @ weights))
    limit = -ndtri(thresholds.SIGNIFICANT_P / chances.size)
    if lopsided.any() or (np.abs(found - chances) > limit * errors + weights.max()).any():
        raise UnseenTargetError("their bases measure only some kinds of the target's Paulis")
