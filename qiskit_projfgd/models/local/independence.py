"""Tests of what a local model assumes: that distant qubits are independent, given the model.

Noise that distant qubits share is counted once for each of them, so the fit reads low. A bond that
the graph lacks makes its two qubits look noisy, which reads low too.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ...measurements.counts import Measurements
from ...stats import thresholds
from ...targets.target import ideal_form
from .candidate import Candidate
from .cover import Cover, cover_of
from .shots import Shots

# Entries of the counts times qubits. It keeps the time of the tests linear in the qubits.
_BUDGET = 2e7
# The most mixed qubits are each tested against at most this many others.
_SUSPECTS, _PARTNERS = 3, 60


def shared_errors(shots: Shots, fit: Candidate, rng: np.random.Generator) -> float:
    """How far log F may be too low because of errors that strike distant qubits together.

    Each shot gets a score at each qubit v, from the Paulis P on v and its neighbours that act on v:

        e_v = Σ_P (m_P - x_P) m_P |m_P| / Σ_P q_P |m_P|³.

    Here x is the shot's outcome, m the mean over all shots, and q the share of shots that measure
    P. The score has mean 0, and mean 1 in shots where these qubits are scrambled. So it counts
    errors, and the result is the summed covariance of distant scores, if that is significant.
    """
    graph, total = fit.data.geometry.graph, fit.data.windows.total_shots
    # A gate spreads an error by one qubit, and the bond bounds how many rounds of gates there were.
    distant = np.triu(graph.distances > thresholds.INDEPENDENT_BEYOND[fit.size.bond > 2])
    if not distant.any():
        return 0.0
    stars = fit.data.windows.narrowed(
        cover_of(graph.stars(min(fit.data.windows.width, 4)), graph.num_qubits)
    )
    slopes = (
        -stars.values
        * np.abs(stars.values)
        * (stars.values**2 * stars.precisions > thresholds.CLEAR_ERRORS**2)
    )
    slopes[:, : 4 ** (stars.width - 1)] = 0
    response = -np.sum(slopes * stars.values * stars.shots, axis=1, keepdims=True) / total
    slopes /= np.maximum(response, thresholds.LEAST_RESPONSE)
    sample = Shots(_sample(shots.data, rng), shots.threads)
    scores = np.concatenate(
        [
            part.astype(np.float32)
            for part in sample.residual_scores(stars.cover, slopes, stars.values, apart=True)
        ]
    )
    counts = sample.data.counts.astype(np.float32)
    # Each statistic is a sum over shots, and is judged against the root of its sum of squares.
    per_shot = np.einsum("qs,qs->s", scores, distant.astype(np.float32) @ scores).astype(float)
    whole = counts @ per_shot
    found = whole * (whole > thresholds.SHARED_ERRORS * np.sqrt(counts @ per_shot**2))
    scores *= np.sqrt(counts)
    sums = (scores @ scores.T)[distant]
    scores = scores**2 / np.sqrt(np.maximum(counts, 1e-30))
    spreads = np.sqrt((scores @ scores.T)[distant])
    clear = sums > -ndtri(thresholds.SIGNIFICANT_P / len(sums)) * spreads
    return float(max(found, sums[clear].sum()) / counts.sum())


def missed_correlation(
    shots: Shots, fit: Candidate, rng: np.random.Generator
) -> tuple[int, int] | None:
    """Two qubits that are correlated, alone or with their neighbours, in a way that the fit misses.

    A missing bond leaves both of its qubits mixed, so only the most mixed qubits are tested.
    """
    geometry = fit.data.geometry
    graph, weights = geometry.graph, np.linalg.eigvalsh(geometry.kraus_weights(fit.descent.factor))
    mixedness = 1 - weights[:, -1] / weights.sum(axis=1)
    ranked = [
        int(q)
        for q in np.argsort(-mixedness)[:_PARTNERS]
        if mixedness[q] > max(thresholds.NOTABLE_BIAS, mixedness.max() / 8)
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
