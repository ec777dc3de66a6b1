"""Textbook direct fidelity estimation, where each label names the one Pauli that was drawn.

The fidelity is the mean of ⟨P⟩/t_P over Paulis P that are drawn with the chance p = t_P²/d (Flammia
and Liu, PRL 106, 230501). A Pauli that was drawn twice may be listed once, so repeats are merged.
Each then counts by p over its chance to be among N draws (Horvitz and Thompson, JASA 47, 663).
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import exprel

from ..measurements.counts import Measurements
from ..measurements.detector import LETTER_OF_SETTING, UNREAD
from ..measurements.labels import basis_labels
from ..stats import thresholds
from ..stats.estimate import Estimate, UnseenTargetError
from ..targets.factors import VECTOR_QUBITS
from ..targets.target import IdealState
from .probes import Misses, check_even_draws, single_qubit_readings

# A Pauli whose square is below this share of 1/d is all but never drawn.
_NEVER_DRAWN = 1e-9
_REFERENCE_DRAWS = 300


def named_fidelity(data: Measurements, target: IdealState) -> Estimate:
    """Raises UnseenTargetError unless the Paulis look drawn from the target."""
    letters = LETTER_OF_SETTING[data.settings]
    # The identity is known without a measurement.
    rows, white = np.flatnonzero(letters.any(axis=1)), 0.5**target.num_qubits
    letters = letters[rows]
    ideal = _values(target, letters)
    for row in rows[ideal**2 <= _NEVER_DRAWN * white][:1]:
        raise UnseenTargetError(
            f"the target has the value 0 for {basis_labels(data.settings[[row]])[0]!r}, so that "
            "Pauli was not drawn from it (qubit 0 is the rightmost letter)"
        )
    shares, left_out = _shares(ideal**2, target.num_qubits)
    readings = single_qubit_readings(shares, letters, letters != 0, target.bloch_vectors)
    misses = Misses(readings._replace(truths=readings.truths - white), target.num_qubits)
    if left_out.any():
        _check_drawn(target, letters, ideal, shares / shares.sum())
        misses.check()
    scores = np.zeros(len(data.counts))
    for row, scale in zip(rows.tolist(), shares / ideal, strict=True):
        signs = data.signs(row)
        product = signs[:, data.settings[row] != UNREAD].prod(axis=1)
        scores[data.offsets[row] : data.offsets[row + 1]] = scale * product
    parts = (data.row_sums(scores * data.counts) / data.shots)[rows]
    residuals = parts - shares * parts.sum() / shares.sum()
    between_paulis = left_out @ residuals**2 * len(rows) / max(len(rows) - 1, 1)
    shots, per_shot = data.score_variance(scores), (shares / ideal) ** 2 / data.shots[rows]
    # One imagined shot of the other sign keeps the error of unanimous outcomes above zero.
    floor = (2 * per_shot.sum()) ** 2
    # The scatter holds the shot noise too, but only for the share of the Paulis that was left out.
    variance = max(between_paulis + shots * (1 - left_out.mean()), floor)
    variance = max(variance, shots) if data.shots[rows].min() > 1 else variance
    found = Estimate(float(white + parts.sum()), float(np.sqrt(variance)))
    return misses.covered(found, parts, shots * per_shot / per_shot.sum())


def _shares(squares: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Each Pauli's weight in the estimate, and its chance to be left out of another such draw."""
    white = 0.5**width
    chances = squares * white
    if chances.sum() > 1 - white - 1e-9:
        return chances, np.zeros(len(chances))
    if len(chances) < thresholds.LEAST_DRAWN_BASES:
        raise UnseenTargetError(f"they name fewer than {thresholds.LEAST_DRAWN_BASES} Paulis")

    def shares(log_draws: float) -> np.ndarray:
        return np.exp(-log_draws) / exprel(-np.exp(log_draws) * chances)

    # The number of draws is the one for which the weights add up to the whole.
    log_draws = brentq(lambda log: shares(log).sum() - (1 - white), 0, 60)
    return shares(log_draws), np.exp(-np.exp(log_draws) * chances)


def _check_drawn(
    target: IdealState, letters: np.ndarray, ideal: np.ndarray, weights: np.ndarray
) -> None:
    """Stabilisers must spread over their group. Other Paulis must be as large as drawn ones are."""
    if target.stabilizers is not None:
        check_even_draws(letters, weights, target.stabilizers)
        return
    rng = np.random.default_rng(0)
    drawn = target.draw_paulis(_REFERENCE_DRAWS, rng, target.num_qubits <= VECTOR_QUBITS)
    drawn = drawn[drawn.any(axis=1)]
    if len(drawn) == 0:
        raise UnseenTargetError("the target is too entangled to check how its Paulis were drawn")
    own, expected = np.log(ideal**2), np.log(_values(target, drawn) ** 2)
    error = expected.std() * np.sqrt(weights @ weights + 1 / len(drawn))
    if abs(weights @ own - expected.mean()) > thresholds.CLEAR_ERRORS * error + 1e-6:
        raise UnseenTargetError(
            "their Paulis were not drawn in proportion to the target's squared values"
        )


def _values(target: IdealState, letters: np.ndarray) -> np.ndarray:
    terms = ({int(qubit): int(row[qubit]) for qubit in np.flatnonzero(row)} for row in letters)
    return np.array([target.pauli_value(term) for term in terms])
