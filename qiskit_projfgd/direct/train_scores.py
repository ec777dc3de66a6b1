"""What Pauli bases measure of a pure state that a short tensor train holds.

A shot scores its classical shadow Σ 3^weight(P) t_P p/d, divided by L. Here p is the shot's own
value of the Pauli P. Both sums are products of small matrices along the train.
"""

from collections.abc import Sequence

import numpy as np

from ...measurements.detector import LETTER_OF_SETTING
from ...measurements.observables import PAULIS
from ...targets import trains

# The variance of a score takes the eighth power of the bond to compute.
MAX_BOND = 4
_FORECAST_BASES = 8


class TrainScores:
    """The `BasisScores` of a train."""

    def __init__(
        self, sites: Sequence[np.ndarray], settings: np.ndarray, second_moment: float
    ) -> None:
        self._transfers, self._letters = (
            list(map(pauli_transfer, sites)),
            LETTER_OF_SETTING[settings],
        )
        self._second_moment, step = second_moment, 1e-4
        self.log_ratios = _log_ratios(self._transfers, self._letters, 3)
        moved = _log_ratios(self._transfers, self._letters, 3 * np.exp(step))
        self.pauli_weights = (moved - self.log_ratios) / step

    def shot_scores(self, row: int, signs: np.ndarray) -> np.ndarray:
        vectors, scale = (
            np.ones((len(signs), 1)),
            np.exp(-self.log_ratios[row] / signs.shape[1]) / 2,
        )
        for transfer, letter, sign in zip(
            self._transfers, self._letters[row], signs.T, strict=True
        ):
            vectors = scale * (
                vectors @ transfer[0] + 3 * sign[:, None] * (vectors @ transfer[letter])
            )
        return vectors[:, 0]

    def least_variance(self, fidelity: float) -> float:
        """The target's own share of the state gives it, and the noise only adds to it."""
        fidelity = float(np.clip(fidelity, 1 / self._second_moment, 1))
        return max(fidelity * self._second_moment - 1, 0)


def second_moment(sites: Sequence[np.ndarray]) -> float:
    """The mean square of a shot's score on the target itself, over a few drawn bases."""
    rng, transfers = np.random.default_rng(0), list(map(pauli_transfer, sites))
    paulis = trains.draw_paulis(sites, _FORECAST_BASES, rng)
    letters = np.where(paulis, paulis, rng.integers(1, 4, paulis.shape))
    cubes, logs = np.ones((len(letters), 1, 1, 1)), -2 * _log_ratios(transfers, letters, 3)
    for transfer, column in zip(transfers, letters.T, strict=True):
        terms = []
        for sign in (1, -1):
            chance, score = ((transfer[0] + k * sign * transfer[column]) / 2 for k in (1, 3))
            term = score.swapaxes(1, 2)[:, None] @ cubes @ score[:, None]
            terms.append(
                (chance.swapaxes(1, 2) @ term.reshape(*term.shape[:2], -1)).reshape(
                    len(term), -1, *term.shape[2:]
                )
            )
        cubes = terms[0] + terms[1]
        scale = np.abs(cubes).max(axis=(1, 2, 3))
        cubes, logs = cubes / scale[:, None, None, None], logs + np.log(scale)
    return float(np.exp(logs.clip(max=200)).mean())


def pauli_transfer(site: np.ndarray) -> np.ndarray:
    """Real matrices (Pauli, left, right), whose product along a train is a Pauli's value."""
    pairs = np.einsum("lskr,pts,mtku->plmru", site, PAULIS, site.conj())
    return (pairs.real + pairs.imag.swapaxes(1, 2)).reshape(4, len(site) ** 2, -1)


def _log_ratios(transfers: list[np.ndarray], letters: np.ndarray, base: float) -> np.ndarray:
    """log Σ base^weight(P) t_P²/d over the Paulis of each basis."""
    squares, logs = np.ones((len(letters), 1, 1)), np.zeros(len(letters))
    for transfer, column in zip(transfers, letters.T, strict=True):
        measured = transfer[column]
        squares = (
            transfer[0].T @ squares @ transfer[0]
            + base * measured.swapaxes(1, 2) @ squares @ measured
        )
        scale = np.trace(squares, axis1=1, axis2=2)
        squares, logs = squares / scale[:, None, None], logs + np.log(scale / 2)
    return logs
