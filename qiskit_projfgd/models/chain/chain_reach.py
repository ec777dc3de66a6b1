"""Checks that a state can be determined from windows of neighbours."""

from collections.abc import Sequence

import numpy as np

from ...stats import thresholds
from ...targets import trains
from ...windows.values import Parities
from .real_form import (
    left_vectors,
    parity_values,
    squares_around,
    stacked,
    trace_vector,
    transfers_of,
    window_halves,
)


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


def measures_link(transfers: np.ndarray, parities: Parities, window: int) -> bool:
    """Whether the links are a GHZ-like state's one coherence, which whole parities measure."""
    links = distant_links(transfers, window)
    bonds = np.flatnonzero(links)
    if len(bonds) == 0 or links.max() > thresholds.GHZ_BITS or np.ptp(bonds) >= len(bonds):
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


def narrowed_target(train: Sequence[np.ndarray], bond: int) -> tuple[np.ndarray, float]:
    """The transfers of a target cut down to a bond, and about how much fidelity that loses."""
    sites, lost = list(train), 0.0
    for index, matrix in enumerate(trains.bond_states(sites)):
        if len(matrix) > bond:
            values, vectors = np.linalg.eigh(matrix)
            lost += values[:-bond].sum()
            sites[index - 1] = sites[index - 1] @ vectors[:, -bond:].conj()
            sites[index] = np.tensordot(vectors[:, -bond:].T, sites[index], 1)
    return transfers_of(stacked(trains.canonical(sites)))[0], float(lost)
