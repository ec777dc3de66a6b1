"""Finding qubits that are correlated although no gate joined them."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import chdtrc

from ..stats.thresholds import NOISE_FALSE_ALARM
from .device import Pair
from .observed import parity_sums
from .programs import NoisyRun

# A χ² test of a 2 x 2 table needs about this many expected shots in each cell.
_LEAST_CELL = 5


def correlated_pairs(
    runs: Sequence[tuple[NoisyRun, float]], static_zz: Mapping[Pair, float]
) -> list[Pair]:
    """The couplers that fail a test of independence in the runs where they idle, worst first.

    The gates of each run must join its qubits only in pairs. Each run comes with its seconds, and
    each coupler with its static ZZ in radians a second. A run in which that would show is no test.
    """
    squares: Counter[tuple[int, int]] = Counter()
    freedom: Counter[tuple[int, int]] = Counter()
    for (program, counts), seconds in runs:
        places, joined = {q: place for place, q in enumerate(program.read)}, set(program.joined)
        unseen = 1 / np.sqrt(counts.total_shots)
        couplers = [pair for pair, rate in static_zz.items() if abs(rate) * seconds < 2 * unseen]
        pairs = {(a, b): (places[a], places[b]) for a, b in couplers if a in places and b in places}
        idle = {name: pair for name, pair in pairs.items() if tuple(sorted(pair)) not in joined}
        if not idle:
            continue
        rows = counts.batches or counts
        supports = [support for a, b in idle.values() for support in ((a,), (b,), (a, b))]
        sums = parity_sums(rows, supports, 0, np.random.default_rng(0))[0]
        shots = rows.shots[:, None]
        first, second, both = np.moveaxis(sums.reshape(len(shots), -1, 3), 2, 0) / shots
        usable = shots * (1 - abs(first)) * (1 - abs(second)) / 4 >= _LEAST_CELL
        variances = np.where(usable, (1 - first**2) * (1 - second**2), np.inf)
        statistics = np.sum((shots - 1) * (both - first * second) ** 2 / variances, axis=0)
        squares.update(dict(zip(idle, statistics, strict=True)))
        freedom.update(dict(zip(idle, usable.sum(axis=0), strict=True)))
    failed = [
        pair
        for pair, count in freedom.items()
        if count and chdtrc(count, squares[pair]) < NOISE_FALSE_ALARM / len(freedom)
    ]
    return sorted(failed, key=lambda pair: -squares[pair] / freedom[pair])
