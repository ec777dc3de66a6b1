"""Checks that windows of neighbours determine a network's state."""

import numpy as np

from ...stats import thresholds
from ...windows.values import Parities
from .contraction import Closed, pair_messages, visible_grams
from .legs import Legs
from .messages import passing, unit
from .tree import inward_legs, tree_parities


def distant_links(legs: Legs, network: Closed, window: int) -> np.ndarray:
    """For each leg, the bits shared across it that windows cannot determine, or else 0.

    The bits are the Rényi-2 mutual information between what lies before a path of sites and what
    lies after it. A window no longer than the path cannot see both sides.
    """
    facing, messages = network
    squares, links = pair_messages(legs, network, network), np.zeros(len(messages))
    steps = np.stack(
        [passing(legs, facing, messages, place) for place in range(legs.degree - 1)], axis=1
    )
    # A path is a list of legs by which it enters its sites. It is traced backward from its last.
    paths = np.flatnonzero(legs.used)[:, None]
    across = np.tile(np.eye(messages.shape[1]), (len(paths), 1, 1))
    limits = dict(zip((window - 1, 2 * window - 3), thresholds.SHARED_BITS, strict=True))
    for gap in range(1, max(limits) + 1):
        exits = legs.partner[paths[:, 0]]
        rows, places = np.nonzero(legs.used[legs.others[exits]])
        paths = np.column_stack([legs.others[exits[rows], places], paths[rows]])
        if len(paths) == 0:
            break
        across = unit(steps[exits[rows], places] @ across[rows])
        if gap in limits:
            ends = paths[:, 0], legs.partner[paths[:, -1]]
            bits = _shared_bits(
                across, *(squares[end] for end in ends), *(messages[end] for end in ends)
            )
            np.maximum.at(links, paths[:, gap // 2], bits * (bits > limits[gap]))
    return np.maximum(links, links[legs.partner])


def measures_link(legs: Legs, network: Closed, parities: Parities, window: int) -> bool:
    """Whether the links are a GHZ-like state's one coherence, which whole parities measure."""
    links = distant_links(legs, network, window)
    linked = np.flatnonzero(links)
    sites = np.unique(linked // legs.degree)
    if (
        len(parities.rows) == 0
        or links.max() > thresholds.GHZ_BITS
        or len(sites) != len(linked) // 2 + 1
    ):
        return False
    # Only the parities measure what the next qubits cannot see of the most central link.
    order = inward_legs(legs)
    centrality = legs.graph.distances[np.ix_(sites, sites)].max(axis=1)
    leg = min(
        (leg for leg in order if links[leg]),
        key=lambda leg: centrality[np.searchsorted(sites, leg // legs.degree)],
    )
    values, vectors = np.linalg.eigh(visible_grams(legs, network, 2)[leg])
    hidden = vectors[:, values < thresholds.HIDDEN_SHARE * values[-1]]
    without = network.facing.copy()
    without[leg] -= without[leg] @ hidden @ hidden.T
    whole, rest = (
        tree_parities(legs, order, facing, parities.axes)[0] for facing in (network.facing, without)
    )
    return bool((whole - rest) ** 2 @ parities.weights > thresholds.USELESS_ERROR**-2)


def _shared_bits(
    across: np.ndarray, before: np.ndarray, after: np.ndarray, start: np.ndarray, end: np.ndarray
) -> np.ndarray:
    joint = np.sum(before @ across * (across @ after), axis=(1, 2))
    left, right = (across @ end[..., None])[..., 0], (start[:, None] @ across)[:, 0]
    alone = np.einsum("si,sij,sj->s", left, before, left) * np.einsum(
        "si,sij,sj->s", right, after, right
    )
    return np.log2(joint * np.sum(start * left, axis=1) ** 2 / alone)
