"""Tests of what a local model assumes: that distant qubits are independent, given the model.

Noise that distant qubits share is counted once for each of them, so the fit reads low. A bond that
the graph lacks makes its two qubits look noisy, which reads low too.
"""

from dataclasses import replace
from functools import reduce
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtri
from scipy.stats import median_abs_deviation

from ...execution.shards import local_workers
from ...measurements.counts import Measurements
from ...measurements.pooling import kronecker_rows
from ...stats import thresholds
from ...stats.estimate import Estimate
from ...targets.target import ideal_form
from ...windows.cover import Cover, cover_of
from ...windows.reduction import Shots
from .candidate import Candidate, WindowLoss
from .local_state import LocalState, all_paulis
from .shared_rotation import RotationScores, overcounted

# Entries of the counts times qubits. It keeps the time of the tests linear in the qubits.
_BUDGET = 2e7
# The most mixed qubits are each tested against at most this many others.
_SUSPECTS, _PARTNERS = 3, 60
_NOISY_PLACES, _SHOTS_AT_ONCE = 8, 8192
# At most this many nearby pairs are compared with the fit, over a sample of this many bases.
_NEAR_PAIRS, _SAMPLED_BASES = 40, 2000
_NOTHING = Estimate(0.0, 0.0)


class ErrorScores:
    """How the errors of different qubits covary from shot to shot.

    Each shot gets a score at each qubit v, from the Paulis P on v and its neighbours that act on v:

        e_v = Σ_P (m_P - x_P) m_P |m_P| / Σ_P q_P |m_P|³.

    Here x is the shot's outcome, m the mean over all shots, and q the share of shots that measure
    P. The score has mean 0, and mean 1 in shots where these qubits are scrambled. So it counts
    errors, and a summed covariance says how many of them a local model counts more than once.
    """

    def __init__(self, shots: Shots, data: WindowLoss, rng: np.random.Generator) -> None:
        self._counts, self._graph = shots.data, data.geometry.graph
        self._stars = stars = data.windows.narrowed(
            cover_of(self._graph.stars(min(data.windows.width, 4)), self._graph.num_qubits)
        )
        clear = stars.values * (stars.values**2 * stars.precisions > thresholds.CLEAR_ERRORS**2)
        self._rotations, slopes = RotationScores(stars, clear), -clear * np.abs(clear)
        slopes[:, : 4 ** (stars.width - 1)] = 0
        response = (
            -np.sum(slopes * stars.values * stars.shots, axis=1, keepdims=True) / stars.total_shots
        )
        self._slopes = slopes / np.maximum(response, thresholds.LEAST_RESPONSE)
        # A gate spreads an error by one qubit, and the bond bounds the rounds of gates.
        self._distant = [
            np.triu(self._graph.distances > gap) for gap in thresholds.INDEPENDENT_BEYOND
        ]
        self._apart = np.triu(self._graph.distances > 2)

        sample = _sample(shots.data, rng)
        ends = np.unique(
            [
                0,
                *np.searchsorted(
                    sample.offsets, range(_SHOTS_AT_ONCE, len(sample.counts), _SHOTS_AT_ONCE)
                ),
                len(sample.settings),
            ]
        )
        self._parts = [sample.rows(*rows) for rows in pairwise(ends)]
        with local_workers(shots.threads) as workers:
            parts = workers.run(self._sums, self._parts)
            products, squares, totals, turns = reduce(lambda a, b: list(map(np.add, a, b)), parts)
        # Each statistic is a sum over shots, and is judged against the root of its sum of squares.
        count = max(sample.counts.sum(), 1)
        self._covariances = products / count
        self._sampled, self._rotation_covariances = count, 2 * turns / count
        self._errors = np.sqrt(squares) / count
        self._noise = -ndtri(thresholds.SIGNIFICANT_P / max(self._apart.sum(), 1)) * self._errors
        self._sums_over_pairs, self._spreads = (
            totals[..., 0] / count,
            np.sqrt(totals[..., 1]) / count,
        )

    def distant_errors(self, deep: bool = True, expected: Estimate = _NOTHING) -> float:
        """The significant covariance of qubits that no shallow, or no ``deep``, circuit joins.

        ``expected`` is the mean covariance of such a pair that the state itself explains.
        """
        distant = self._distant[deep]
        in_shots, in_bases = map(
            Estimate, self._sums_over_pairs[int(deep)], self._spreads[int(deep)]
        )
        in_shots = Estimate(in_shots.value - expected.value * distant.sum(), in_shots.error)
        sums = [
            total.value
            for total in (in_shots.widened(expected.error * distant.sum()), in_bases)
            if total.value > thresholds.SHARED_ERRORS * total.error
        ]
        excess = self._covariances - expected.value
        return float(max(*sums, excess[distant & (excess > self._noise)].sum(), 0))

    def shared_errors(self, fit: Candidate) -> float:
        """How far log F may be too low because of errors that strike several qubits together."""
        deep = fit.size.bond > 2
        distant = self.distant_errors(deep)
        if distant > 0 and fit.links_distant_qubits:
            distant = self.distant_errors(deep, self._branch_covariance(self._distant[deep]))
        nearby = self._nearby_errors(fit) + self._paired_places(fit)
        return distant + nearby + self._shared_rotation(fit)

    def _branch_covariance(self, pairs: np.ndarray) -> Estimate:
        """The mean covariance of these pairs that the two branches of a GHZ-like state explain.

        Decay strikes only the branch that is all ones, so local errors covary at any distance.
        That part is also there between different shots, once each has the sign of its branch.
        """
        total, squares = np.sum(
            [
                _summed_products(part, self._scores(part) * _branches(part), pairs)[1]
                for part in self._parts
            ],
            axis=0,
        )
        products = self._sampled * pairs.sum()
        return Estimate(total / products, np.sqrt(squares) / products)

    def _fitted_covariance(self, fit: Candidate, a: int, b: int) -> float:
        connected = _connected(fit.state, *self._stars.cover.sets[[a, b]])
        return float(
            self._slopes[a] @ (self._measured_together(a, b) * connected) @ self._slopes[b]
        )

    def _shared_rotation(self, fit: Candidate) -> float:
        infidelity = self._rotations.shared_infidelity(
            self._rotation_covariances, self._sampled, self._distant[fit.size.bond > 2]
        )
        if infidelity == 0:
            return 0.0
        # It cannot be more than all of the fit's noise.
        return overcounted(min(infidelity, -np.log(max(fit.state.purity(), 1e-300)) / 2))

    def _nearby_errors(self, fit: Candidate) -> float:
        """Nearer scores may covary in the state itself, so the fit's covariance is taken off."""
        least, found = self._noise + thresholds.NOTABLE_BIAS, 0.0
        near = np.argwhere(
            self._apart & ~self._distant[fit.size.bond > 2] & (self._covariances > least)
        ).tolist()
        near.sort(key=lambda pair: (-self._graph.distances[*pair], -self._covariances[*pair]))
        for a, b in near[:_NEAR_PAIRS]:
            excess = self._covariances[a, b] - self._fitted_covariance(fit, a, b)
            found += excess * (excess > least[a, b])
        return float(found)

    def _paired_places(self, fit: Candidate) -> float:
        """The noise of unusually noisy places that may be the same error as a noisier place's."""
        mixedness, around = _mixedness(fit), self._graph.distances <= 1
        # A site's noise may sit on its neighbours' tensors instead.
        excess, places, found = around @ (mixedness - np.median(mixedness)), list[int](), 0.0
        usual = np.median(excess) + thresholds.CLEAR_ERRORS * median_abs_deviation(
            excess, scale="normal"
        )
        least = max(usual, thresholds.LEAST_MISFIT)
        while excess.max() > least and len(places) < _NOISY_PLACES:
            new = int(excess.argmax())
            if any(self._may_be_one_error(old, new, excess[new]) for old in places):
                found += excess[new]
            places.append(new)
            excess[self._graph.distances[new] <= 2] = 0
        return float(found)

    def _may_be_one_error(self, a: int, b: int, chance: float) -> bool:
        """Whether the scores fail to rule out that an error of this chance strikes both places."""
        distances = self._graph.distances
        near = np.outer(distances[a] <= 1, distances[b] <= 1)
        near = near | near.T
        responses = self._slopes * self._stars.values
        together = responses[a] @ self._measured_together(a, b) @ responses[b]
        # If few shots measure both places, each joint error is a rare and large jump.
        jump = np.prod(np.abs(self._slopes[[a, b]]).max(axis=1)) / max(together, 1e-12)
        errors = np.sqrt(self._errors**2 + chance * jump / self._sampled)
        highest = self._covariances + thresholds.SHARED_ERRORS * errors
        return bool(jump == 0 or np.any((highest >= chance) & near & self._apart))

    def _sums(self, part: Measurements) -> list[np.ndarray]:
        """Sums over these shots, of the scores' products and of their squares.

        Then come the same for the total over distant pairs, and the rotation scores' products.
        """
        scores, counts = self._scores(part), part.counts.astype(np.float32)
        roots = np.sqrt(counts)
        products, squares = (
            factor @ factor.T for factor in (scores * roots, scores * scores * roots)
        )
        return [
            products.astype(float),
            squares.astype(float),
            np.array([_summed_products(part, scores, pairs) for pairs in self._distant]),
            self._rotations.products(part),
        ]

    def _scores(self, part: Measurements) -> np.ndarray:
        stars = self._stars
        blocks = Shots(part, 1).residual_scores(stars.cover, self._slopes, stars.values, apart=True)
        return np.concatenate(list(blocks))

    def _measured_together(self, *qubits: int) -> np.ndarray:
        """For each two Paulis of two qubits' stars, the share of shots that measure both."""
        data = self._counts
        some = slice(None, None, len(data.settings) // _SAMPLED_BASES + 1)
        halves = []
        for star in self._stars.cover.sets[list(qubits), ::-1] % data.num_qubits:
            letters = np.pad(
                data.detector.axes[star, data.settings[some][:, star]] ** 2,
                [(0, 0), (0, 0), (1, 0)],
                constant_values=1,
            )
            halves.append(kronecker_rows(letters[:, :, None])[:, 0])
        return (halves[0].T * (data.shots[some] / data.shots[some].sum())) @ halves[1]


def _branches(part: Measurements) -> np.ndarray:
    """For each entry, the sign of its outcomes along the leading principal axis of its basis."""
    signs = []
    for row in range(len(part.settings)):
        bits, counts = part.row(row)
        outcomes = 1 - 2 * bits.astype(np.float32)
        axis = np.linalg.eigh(outcomes.T * counts @ outcomes)[1][:, -1]
        signs.append(np.sign(outcomes @ axis))
    return np.concatenate(signs).astype(np.float32)


def _summed_products(part: Measurements, scores: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """The products of the scores of these pairs of qubits, as a sum and a sum of squares.

    The first row pairs the scores of one shot. The second pairs different shots of one basis, and
    so sees only drift, but with far less noise.
    """
    pairs, counts = pairs.astype(np.float32), part.counts.astype(np.float32)
    own = np.einsum("qs,qs->s", scores, pairs @ scores).astype(float)
    rows = csr_array((counts, np.arange(len(counts)), part.offsets), (len(part.shots), len(counts)))
    totals = scores @ rows.T
    others = np.einsum("qb,qb->b", totals, pairs @ totals) - rows @ own
    others *= (part.shots > 1) / np.maximum(part.shots - 1, 1)
    return np.array([[own @ counts, own**2 @ counts], [others.sum(), others @ others]])


def _mixedness(fit: Candidate) -> np.ndarray:
    """For each qubit, the weight of its Kraus operators other than the strongest."""
    weights = np.linalg.eigvalsh(fit.data.geometry.kraus_weights(fit.descent.factor))
    return 1 - weights[:, -1] / weights.sum(axis=1)


def _connected(state: LocalState, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """⟨PQ⟩ - ⟨P⟩⟨Q⟩ for the Paulis of two windows."""
    qubits = np.append(first, second)
    real = qubits < state.num_qubits
    values = np.zeros([4] * len(qubits))
    values[tuple(slice(None) if used else 0 for used in real)] = all_paulis(
        state, qubits[real].tolist()
    )
    values = values.reshape(4 ** len(first), -1)
    return values - values[:, :1] * values[:1]


def missed_correlation(
    shots: Shots, fit: Candidate, rng: np.random.Generator
) -> tuple[int, int] | None:
    """Two qubits that are correlated, alone or with their neighbours, in a way that the fit misses.

    A missing bond leaves both of its qubits mixed, so only the most mixed qubits are tested.
    """
    graph, mixedness = fit.data.geometry.graph, _mixedness(fit)
    ranked = [
        int(q)
        for q in np.argsort(-mixedness)[:_PARTNERS]
        if mixedness[q] > max(thresholds.NOTABLE_BIAS / 2, mixedness.max() / 8)
    ]
    stars = graph.stars(3 if shots.aligned else 2)
    pairs = [
        (a, b)
        for place, a in enumerate(ranked[:_SUSPECTS])
        for b in ranked[place + 1 :]
        if not set(stars[a]) & set(stars[b])
    ]
    if not pairs:
        return None
    size = max(map(len, stars))
    padded = cover_of(stars, graph.num_qubits).sets
    joint = Shots(_sample(shots.data, rng), shots.threads).windows(
        Cover(padded[np.array(pairs)].reshape(len(pairs), -1), graph.num_qubits)
    )
    values, precisions = (
        part.reshape(len(pairs), 4**size, -1) for part in (joint.values, joint.precisions)
    )
    noise = -ndtri(thresholds.SIGNIFICANT_P / values.size) / np.sqrt(np.maximum(precisions, 1e-12))
    beyond = (np.abs(values - values[:, :, :1] * values[:, :1]) - noise).reshape(len(pairs), -1)
    state = ideal_form(fit.state, None, "state")
    for row in np.argsort(-beyond.max(axis=1))[:_SUSPECTS]:
        pauli = beyond[row].argmax()
        if beyond[row, pauli] <= thresholds.NOTABLE_COVARIANCE:
            break
        digits = np.unravel_index(pauli, [4] * 2 * size)
        predicted = state.pauli_value(
            {int(q): int(d) for q, d in zip(joint.cover.sets[row], digits, strict=True) if d}
        )
        if (
            abs(joint.values[row, pauli] - predicted) - noise[row].flat[pauli]
            > thresholds.NOTABLE_COVARIANCE
        ):
            return min(pairs[row]), max(pairs[row])
    return None


def _sample(data: Measurements, rng: np.random.Generator) -> Measurements:
    share = _BUDGET / data.num_qubits / len(data.counts)
    if share >= 1:
        return data
    kept = np.flatnonzero(rng.random(len(data.counts)) < share)
    return replace(
        data,
        offsets=np.searchsorted(kept, data.offsets),
        outcomes=data.outcomes[kept],
        counts=data.counts[kept],
        batches=None,
    )
