"""Checks that a state is a short chain: that windows of neighbours can determine it."""

import numpy as np
from scipy.special import ndtri

from ...measurements.labels import unpack_words
from ...stats import thresholds
from ...targets import trains as trains
from ..local.windows import Parities, Shots
from .real_form import (
    left_vectors,
    parity_values,
    squares_around,
    stacked,
    trace_vector,
    transfers_of,
    window_halves,
)
from .state import ChainState

# Shots times qubits in the check of distant pairs, which keeps its time linear in the qubits.
_PAIR_BUDGET = 2e7
_SHOTS_AT_ONCE = 1 << 13


def shared_information(transfers: np.ndarray, gap: int) -> np.ndarray:
    """For a gap at each place, the Rényi-2 mutual information in bits of its two sides.

    For a pure state this is the information that the gap does not pass on, so windows no longer
    than the gap cannot determine it. See Baumgratz et al., PRL 111, 020401.
    """
    count, size = transfers.shape[:2]
    if not 0 < gap < count - 1:
        return np.zeros(0)
    trace, starts = trace_vector(size), np.arange(1, count - gap)
    lefts, rights, _ = squares_around(transfers)
    before, after = lefts[starts], rights[starts + gap]
    across = transfers[starts, :, 0]
    for step in range(1, gap):
        across = across @ transfers[starts + step, :, 0]
    bonds = left_vectors(transfers)[starts + gap]
    joint = np.sum(before @ across * (across @ after), axis=(1, 2))
    return np.log2(
        joint / (trace @ before @ trace) / np.einsum("si,sij,sj->s", bonds, after, bonds)
    )


def distant_links(transfers: np.ndarray, window: int) -> np.ndarray:
    """The shared bits at each bond where windows cannot determine the state, and 0 elsewhere."""
    links = np.zeros(len(transfers))
    for gap, most in zip((window - 1, 2 * window - 3), thresholds.SHARED_BITS, strict=True):
        bits = shared_information(transfers, gap)
        part = links[1 + gap // 2 :][: len(bits)]
        part[:] = np.maximum(part, bits * (bits > most))
    return links


def is_measured_cat(transfers: np.ndarray, parities: Parities, window: int) -> bool:
    """Whether the links are the one coherence of a cat state, and whole parities measure it."""
    bonds = np.flatnonzero(links := distant_links(transfers, window))
    if len(bonds) == 0 or links.max() > thresholds.CAT_BITS or np.ptp(bonds) >= len(bonds):
        return False
    bond = bonds[len(bonds) // 2]
    # What the next qubits cannot see of this bond reaches the data through the parities alone.
    reach = min(window // 2, len(transfers) - bond - 1)
    seen = window_halves(transfers[bond : bond + reach], 0, reach)[2][-1][0]
    values, vectors = np.linalg.eigh(seen @ seen.T)
    hidden = vectors[:, values < thresholds.HIDDEN_SHARE * values[-1]]
    through = transfers.copy()
    through[bond - 1] = transfers[bond - 1] @ hidden @ hidden.T
    information = parity_values(through, parities.axes)[0] ** 2 @ parities.weights
    return bool(information > thresholds.USELESS_ERROR**-2)


def narrowed_target(target: ChainState, bond: int) -> tuple[np.ndarray, float]:
    """The transfers of a target cut down to a bond, and about how much fidelity that loses."""
    sites, lost = list(target.tensors), 0.0
    for index, matrix in enumerate(trains.bond_states(sites)):
        if len(matrix) > bond:
            values, vectors = np.linalg.eigh(matrix)
            lost += values[:-bond].sum()
            sites[index - 1] = sites[index - 1] @ vectors[:, -bond:].conj()
            sites[index] = np.tensordot(vectors[:, -bond:].T, sites[index], 1)
    return transfers_of(stacked(trains.canonical(sites)))[0], float(lost)


def missed_pair(
    shots: Shots, transfers: np.ndarray, rng: np.random.Generator
) -> tuple[int, int, float] | None:
    """The two qubits whose covariance the fit misses most, and by how much, if that is notable."""
    data, count = shots.data, len(transfers)
    means, predicted = _covariances(transfers)
    share = _PAIR_BUDGET / count / data.shots.sum()
    kept = (
        data.thinned(rng, share)
        if share < 1 < len(data.counts) * count / _PAIR_BUDGET
        else data.counts
    )
    entries, entry_rows = np.flatnonzero(kept), data.entry_rows
    centred = shots.duals - np.sum(shots.axes * means, axis=2, keepdims=True)
    scores = (centred[..., None] * shots.axes[:, :, None]).astype(np.float32).reshape(-1, 3)
    sums = np.zeros((3 * count, 3 * count), np.float32)
    for block in np.array_split(entries, len(entries) // _SHOTS_AT_ONCE + 1):
        cells = 2 * (entry_rows[block, None] * count + np.arange(count))
        table = scores.take(cells + unpack_words(data.outcomes[block], count), axis=0)
        table = table.reshape(len(block), -1) * np.sqrt(kept[block, None], dtype=np.float32)
        sums += table.T @ table
    aligned = (shots.axes**2 * np.sqrt(data.row_sums(kept))[:, None, None]).reshape(-1, 3 * count)
    totals = np.maximum(aligned.T @ aligned, 1e-9)
    errors = -ndtri(thresholds.SIGNIFICANT_P / sums.size) * np.max(shots.duals**2)
    missed = np.abs(sums / totals - predicted)
    beyond = (missed - errors / np.sqrt(totals)) * np.kron(np.tri(count, k=-1).T, np.ones((3, 3)))
    first, second = np.unravel_index(beyond.argmax(), beyond.shape)
    if beyond[first, second] <= thresholds.NOTABLE_COVARIANCE:
        return None
    return int(first // 3), int(second // 3), float(missed[first, second])


def _covariances(transfers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each qubit's Bloch vector, and above the diagonal the covariances of all of them."""
    count, size = transfers.shape[:2]
    opened = np.einsum("sl,slpr->spr", left_vectors(transfers), transfers[:, :, 1:])
    means, closed = opened @ trace_vector(size), transfers[:, :, 1:] @ trace_vector(size)
    carried, products = opened.reshape(3 * count, size).copy(), np.zeros((3 * count, 3 * count))
    for site in range(1, count):
        products[: 3 * site, 3 * site : 3 * site + 3] = carried[: 3 * site] @ closed[site]
        carried[: 3 * site] = carried[: 3 * site] @ transfers[site, :, 0]
    return means, products - np.outer(means, means)
