"""The fidelity of a GHZ state from its populations and a parity scan.

One setting measures Z on every qubit, and gives the weight P of the state's two bitstrings. The
others turn every qubit by one angle in the X-Y plane, and the parity oscillates at n times that
angle with the amplitude C. The fidelity is (P + C)/2. See Sackett et al., Nature 404, 256.
"""

import numpy as np

from ..measurements.counts import Measurements
from ..stats.estimate import Estimate, UnseenTargetError
from ..targets.target import IdealState

_TOLERANCE = 1e-4


def parity_scan_fidelity(data: Measurements, target: IdealState) -> Estimate | None:
    """None unless the data are such a scan and the target is a GHZ state."""
    axes, width = data.axes, data.num_qubits
    polar = (np.abs(axes[..., 2]) > 1 - _TOLERANCE).all(axis=1)
    scanned = (np.abs(axes[..., 2]) < _TOLERANCE).all(axis=1)
    if width < 2 or not (polar.any() and scanned.any() and (polar | scanned).all()):
        return None
    ghz = _ghz_form(target)
    if ghz is None:
        return None
    pattern, coherence = ghz
    azimuths = np.arctan2(axes[scanned, :, 1], axes[scanned, :, 0]) * pattern
    # An axis and its opposite are one setting, so angles are compared modulo π.
    turns = azimuths - azimuths[0]
    if np.abs(np.sin(turns - turns[:, :1])).max() > _TOLERANCE:
        return None
    orientations = np.cos(turns - turns[:, :1]).prod(axis=1).round()

    scores = np.zeros(len(data.counts))
    for row in range(len(axes)):
        signs = data.signs(row)
        if polar[row]:
            signs = signs * pattern * np.sign(axes[row, :, 2])
            found = ((1 + signs) / 2).prod(axis=1) + ((1 - signs) / 2).prod(axis=1)
        else:
            found = signs.prod(axis=1)
        scores[data.offsets[row] : data.offsets[row + 1]] = found
    means = data.row_sums(scores * data.counts) / data.shots
    shares = data.shots * polar / (data.shots @ polar)

    # Other pairs of opposite bitstrings oscillate more slowly, and together weigh at most 1 - P.
    phases = azimuths.sum(axis=1) - np.angle(coherence)
    slower = np.arange(width - 2, -1, -2) * (turns[:, :1] - turns[:, 0])[..., None]
    leaks = np.cos(slower).sum(axis=2) * np.outer(orientations, orientations)
    leaks *= (max(1 - shares @ means, 0) / 2) ** 2
    leaks += np.outer(np.sin(phases), np.sin(phases))
    noise = 1 / data.shots[scanned]
    weights = np.linalg.solve(leaks + np.diag(noise), np.cos(phases))
    gain = weights @ np.cos(phases)
    if gain < 1:
        raise UnseenTargetError("the angles of the parity scan miss the target's phase")
    shares[scanned] = weights = weights / gain

    variance = data.score_variance(scores * shares[data.entry_rows]) + np.sum(
        (2 * shares / data.shots) ** 2
    )
    # Drift shows as scatter about the fitted oscillation.
    waves = np.column_stack([np.cos(phases), np.sin(phases)])
    fitted, _, rank, _ = np.linalg.lstsq(waves, means[scanned], rcond=1e-6)
    spare = len(phases) - rank
    if spare:
        scatter = np.sum((weights * (means[scanned] - waves @ fitted)) ** 2) * len(phases) / spare
        variance += max(
            scatter - data.score_variance(scores * (shares * scanned)[data.entry_rows]), 0
        )
    variance += max(weights @ leaks @ weights, 0)
    return Estimate(float(shares @ means / 2), float(np.sqrt(variance) / 2))


def _ghz_form(target: IdealState) -> tuple[np.ndarray, complex] | None:
    """Each qubit's ⟨Z Z⟩ with qubit 0, and the phase factor between the two bitstrings."""
    width, pattern = target.num_qubits, [1.0]
    for qubit in range(1, width):
        pattern.append(target.pauli_value({0: 3, qubit: 3}))
        if abs(pattern[-1]) < 1 - _TOLERANCE:
            return None
    all_x = dict.fromkeys(range(width), 1)
    coherence = complex(target.pauli_value(all_x), target.pauli_value(all_x | {0: 2}))
    return (np.round(pattern), coherence) if abs(coherence) > 1 - _TOLERANCE else None
