"""Whether groups of measurements are of one state, and so may be added up.

Each group g gives means m_g of Paulis, with weights w_g. For one state,

    Q = Σ w_g (m_g - m)² / v

follows a chi-squared law, where m is the pooled mean and v the variance of one shot (Cochran,
Biometrics 10, 101). Groups differ if Q is far above its mean *and* the difference is large, since
repeats of a job on a device that drifts differ a little.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np
from scipy.special import ndtri

from ..measurements.histograms import SparseHistogram
from ..measurements.labels import unpack_words
from . import thresholds

Tags = Mapping[str, str]

# The tag that gives an item's place in a list. Any other name says more.
POSITION = "entry"

# Up to here every Pauli is compared. Beyond, single qubits, neighbours and whole parities are.
_ALL_PAULIS_UP_TO = 6


def groupings(tags: Sequence[Tags]) -> list[tuple[str, list[str], np.ndarray]]:
    """Each name whose value varies, with its values and each item's group. Fewest groups first."""
    found = []
    for name in dict.fromkeys(name for item in tags for name in item):
        values: dict[str, int] = {}
        groups = np.array([values.setdefault(item.get(name, ""), len(values)) for item in tags])
        if len(values) > 1:
            found.append((name, list(values), groups))
    return sorted(found, key=lambda grouping: (len(grouping[1]), grouping[0] == POSITION))


def counts_differ(
    settings: np.ndarray, histograms: Sequence[SparseHistogram], groups: np.ndarray
) -> bool | None:
    """None if the groups have too little in common to tell."""
    outcomes, counts = map(np.concatenate, zip(*histograms, strict=True))
    if counts.sum() < thresholds.SHOTS_TO_COMPARE * (groups.max() + 1):
        return None
    rows = np.repeat(np.arange(len(settings)), [len(h.counts) for h in histograms])
    bits = np.ascontiguousarray(unpack_words(outcomes, settings.shape[1]).T)
    shots = np.bincount(rows, counts, len(settings))
    paulis, sums, listed = [], [], 0
    for qubits in _supports(settings.shape[1]):
        distinct = np.unique(settings[:, qubits], axis=0, return_inverse=True)[1].reshape(-1)
        paulis.append(listed + distinct)
        listed += distinct.max() + 1
        odd = np.bincount(rows, counts * np.bitwise_xor.reduce(bits[qubits]), len(settings))
        sums.append(shots - 2 * odd)
    weights, repeated = np.tile(shots, len(sums)), np.tile(groups, len(sums))
    # The Paulis of a basis with few outcomes repeat each other, which widens the law of Q.
    alike = len(sums) * np.mean(np.square(sums) / np.maximum(shots, 1) ** 2)
    return _differ(np.concatenate(paulis), repeated, np.concatenate(sums), weights, 1 + alike, True)


def values_differ(
    paulis: Sequence[str], values: np.ndarray, errors: np.ndarray | None, groups: np.ndarray
) -> bool | None:
    """Whether groups of Pauli values come from different states. None if they cannot show it."""
    spreads = np.full(len(values), thresholds.UNSTATED_ERROR) if errors is None else errors
    weights = np.maximum(spreads, 1e-4) ** -2 * [bool(pauli.strip("I")) for pauli in paulis]
    distinct = np.unique(paulis, return_inverse=True)[1]
    return _differ(distinct, groups, weights * values, weights, thresholds.SHARED_SHOTS, False)


def _supports(width: int) -> Iterator[list[int]]:
    if width <= _ALL_PAULIS_UP_TO:
        for size in range(1, width + 1):
            yield from map(list, combinations(range(width), size))
    else:
        yield from (list(range(q, q + size)) for size in (1, 2) for q in range(width - size + 1))
        yield list(range(width))


def _differ(
    paulis: np.ndarray,
    groups: np.ndarray,
    sums: np.ndarray,
    weights: np.ndarray,
    inflation: float,
    binomial: bool,
) -> bool | None:
    used, count = weights > 0, groups.max() + 1
    cells, index = np.unique((paulis * count + groups)[used], return_inverse=True)
    sums, weights = np.bincount(index, sums[used]), np.bincount(index, weights[used])
    paulis = np.unique(cells // count, return_inverse=True)[1]
    freedom = len(cells) - len(set(paulis.tolist()))
    if freedom == 0:
        return None
    totals = np.bincount(paulis, weights)[paulis]
    means = np.bincount(paulis, sums)[paulis] / totals
    gaps, shares = sums / weights - means, 1 - weights / totals
    noise = np.sum(shares * (1 - means**2 * binomial))
    errors = -ndtri(thresholds.SIGNIFICANT_P / len(cells))
    excess = weights @ gaps**2 - noise - errors * np.sqrt(2 * freedom * inflation)
    widest = np.max(np.abs(gaps) - errors * np.sqrt(shares / weights))
    overall = excess > thresholds.DISTINCT_SHARE * (weights @ means**2)
    return bool(overall or widest > thresholds.DISTINCT_VALUE)
