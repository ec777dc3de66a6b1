"""What Pauli bases measure of a stabiliser state.

The stabilisers that one basis measures form a group. Given the basis, the one that it was drawn
from is s with a chance in proportion to 3^weight(s). A small group is listed whole. A large one is
sampled by a particle filter, which decides on one generator at a time.
"""

import numpy as np

from ..measurements.detector import LETTER_OF_SETTING
from ..measurements.labels import pack_words, unpack_words
from ..targets.stabilizers import Stabilizers
from .probes import check_even_draws

# The filter favours light members by about 1/particles. With this many, that moves the fidelity of
# 156 qubits by about 0.0001. Only a fair sample of the particles is then scored against the shots.
_PARTICLES, _SCORED = 1024, 128
# A basis whose L cannot exceed this has no weight worth computing.
_NEGLIGIBLE_LOG_RATIO = -12.0


class StabilizerScores:
    """The `BasisScores` of a pure stabiliser state."""

    def __init__(self, stabilizers: Stabilizers, settings: np.ndarray) -> None:
        self._stabilizers, self._letters = stabilizers, LETTER_OF_SETTING[settings]
        self._groups = [stabilizers.held_by(letters) for letters in self._letters]
        self._members: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        count, width = settings.shape
        sizes = np.array([len(group) for group in self._groups])
        supports = np.array([group.any(axis=0).sum() for group in self._groups])
        self.log_ratios = (sizes - width) * np.log(2) + supports * np.log(3)
        self.supports = np.zeros((count, width))
        hopeful, rng = self.log_ratios > _NEGLIGIBLE_LOG_RATIO, np.random.default_rng(0)
        self.log_ratios[~hopeful] = -np.inf
        for size in np.unique(sizes[hopeful]):
            rows = np.flatnonzero(hopeful & (sizes == size))
            words = np.array([pack_words(self._groups[row]) for row in rows])
            members, chances, log_sums = _weighted_members(words, rng)
            self.log_ratios[rows] = log_sums - width * np.log(2)
            acts = unpack_words(members.reshape(-1, members.shape[2]), width)
            self.supports[rows] = np.einsum("gm,gmq->gq", chances, acts.reshape(*chances.shape, -1))
            self._members.update(
                zip(rows.tolist(), zip(members, chances, strict=True), strict=True)
            )

    def shot_scores(self, row: int, signs: np.ndarray) -> np.ndarray:
        """Each shot's mean value of the stabilisers that its basis holds."""
        (words, chances), generators, width = self._members[row], self._groups[row], signs.shape[1]
        members = unpack_words(words, width).T.astype(np.float32)
        # The last qubit of a generator is in no other one, so it can carry the generator's sign.
        negative = self._stabilizers.signs(generators * self._letters[row]) < 0
        flipped = signs < 0
        flipped[:, width - 1 - generators[negative, ::-1].argmax(axis=1)] ^= True
        values = 1 - 2 * ((flipped.astype(np.float32) @ members).astype(np.int32) & 1)
        if (np.abs(signs) != 1).any():
            return (
                values * np.exp(np.log(np.abs(signs) + 1e-30).astype(np.float32) @ members)
            ) @ chances
        return values @ chances

    def check_draws(self, rows: np.ndarray, weights: np.ndarray) -> None:
        """Each basis stands for one of its stabilisers, picked by the chance that it was drawn."""
        rng, members = np.random.default_rng(0), (self._members[row] for row in rows.tolist())
        picked = [words[rng.choice(len(words), p=chances)] for words, chances in members]
        acts = unpack_words(np.array(picked), self._letters.shape[1])
        check_even_draws(acts * self._letters[rows], weights, self._stabilizers)

    def least_variance(self, fidelity: float) -> float:
        """A stabiliser's shots may all agree, so there is no floor."""
        return 0.0


def _weighted_members(
    generators: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For groups given as (groups, generators, words): members, their chances, and log Σ 3^weight.

    A qubit adds to a member's weight once no later generator can change it.
    """
    count, size, words = generators.shape
    touched = np.bitwise_or.accumulate(generators[:, ::-1], axis=1)[:, ::-1]
    settled = touched & ~np.concatenate([touched[:, 1:], np.zeros_like(touched[:, :1])], axis=1)
    members, chances = np.zeros((count, 1, words), np.uint32), np.ones((count, 1))
    log_sums = np.zeros(count)
    for index in range(size):
        if members.shape[1] >= _PARTICLES:
            members, chances = _resampled(members, chances, _PARTICLES // 2, rng)
        members = np.concatenate([members, members ^ generators[:, index, None]], axis=1)
        weights = np.bitwise_count(members & settled[:, index, None]).sum(axis=2, dtype=int)
        heaviest = weights.max(axis=1, keepdims=True)
        chances = np.tile(chances, 2) * 3.0 ** (weights - heaviest) + 1e-300
        log_sums += np.log(chances.sum(axis=1)) + heaviest[:, 0] * np.log(3)
        chances /= chances.sum(axis=1, keepdims=True)
    if members.shape[1] > _SCORED:
        members, chances = _resampled(members, chances, _SCORED, rng)
    return members, chances, log_sums


def _resampled(
    members: np.ndarray, chances: np.ndarray, kept: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Systematic resampling, of all the groups in one search."""
    (count, size), groups = chances.shape, np.arange(len(chances))[:, None]
    points = (np.arange(kept) + rng.random((count, 1))) / kept + groups
    picks = np.searchsorted((np.cumsum(chances, axis=1) + groups).ravel(), points)
    return members[groups, (picks - groups * size).clip(0, size - 1)], np.full(
        (count, kept), 1 / kept
    )
