"""Finding qubits whose readout gives the same answer whatever their state."""

import numpy as np

from ..measurements.counts import Measurements
from ..measurements.labels import unpack_words

# A readout is stuck if it tells 0 from 1 by less than this. Policy.
_LEAST_CONTRAST = 0.05
# No state gives one outcome with more than 79% along X, Y and Z alike. This leaves room for noise.
_MOST_AGREEMENT, _LEAST_SHOTS = 0.97, 50
_SAMPLED_ENTRIES = 20_000


def stuck_qubits(data: Measurements) -> dict[int, float]:
    """Each such qubit with its chance of reading 1, by the calibration or by the counts
    themselves.
    """
    matrices = data.detector.assignments[:, 0]
    stuck = {
        int(q): float(matrices[q, 1].mean())
        for q in np.flatnonzero(np.abs(np.linalg.det(matrices)) < _LEAST_CONTRAST)
    }
    if data.detector.is_pauli and not data.detector.has_readout_error:
        some = slice(None, None, len(data.counts) // _SAMPLED_ENTRIES + 1)
        bits, settings = (
            unpack_words(data.outcomes[some], data.num_qubits),
            data.settings[data.entry_rows[some]],
        )
        shots, ones = (
            np.array([data.counts[some] @ ((settings == s) & read) for s in range(3)])
            for read in (True, bits > 0)
        )
        chances = ones / np.maximum(shots, 1)
        alike = np.maximum(chances.min(axis=0), 1 - chances.max(axis=0)) > _MOST_AGREEMENT
        stuck |= {
            int(q): float(chances[:, q].mean())
            for q in np.flatnonzero(alike & (shots.min(axis=0) >= _LEAST_SHOTS))
        }
    return stuck
