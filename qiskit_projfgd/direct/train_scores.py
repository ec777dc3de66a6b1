"""What Pauli bases measure of a pure state that a short tensor train holds.

A shot scores its classical shadow Σ 3^weight(P) t_P p/d, divided by L. Here p is the shot's own
value of the Pauli P. Both sums are products of small matrices along the train.
"""

from collections.abc import Sequence

import numpy as np

from ..measurements.detector import LETTER_OF_SETTING
from ..measurements.labels import PAULIS
from ..targets import trains

# The variance of a score takes the eighth power of the bond to compute.
MAX_BOND = 4
_FORECAST_BASES = 8


class TrainScores:
    """The `BasisScores` of a train."""

    def __init__(
        self, sites: Sequence[np.ndarray], settings: np.ndarray, second_moment: float
    ) -> None:
        transfers = list(map(pauli_transfer, sites))
        # For each qubit and letter, the matrix of the identity above that of the letter's shadow.
        self._steps = [
            [np.vstack([transfer[0].T, 3 * own.T]) for own in transfer] for transfer in transfers
        ]
        self._letters = LETTER_OF_SETTING[settings]
        self._second_moment = second_moment
        self.log_ratios, lefts = _sums_before(transfers, self._letters)
        backward = [transfer.swapaxes(1, 2) for transfer in transfers[::-1]]
        rights = _sums_before(backward, self._letters[:, ::-1])[1][::-1]
        self.supports = np.zeros(settings.shape)
        for qubit, transfer in enumerate(transfers):
            idle, acting = (
                np.sum(part * rights[qubit], axis=(1, 2))
                for part in _carried(lefts[qubit], transfer, self._letters[:, qubit])
            )
            self.supports[:, qubit] = acting / (idle + acting)

    def check_draws(self, rows: np.ndarray, weights: np.ndarray) -> None:
        """A train has no test beyond those of every target."""

    def shot_scores(self, row: int, signs: np.ndarray) -> np.ndarray:
        """Each shot's score, by contracting the target along its outcomes."""
        scale = np.exp(-self.log_ratios[row] / signs.shape[1]) / 2
        # With the shots on the last axis, every loop is long and each qubit is one product.
        vectors = np.ones((1, len(signs)))
        for steps, letter, sign in zip(
            self._steps, self._letters[row], np.ascontiguousarray(signs.T), strict=True
        ):
            both = (scale * steps[letter]) @ vectors
            vectors, acting = both[: len(both) // 2], both[len(both) // 2 :]
            acting *= sign
            vectors += acting
        return vectors[0]

    def least_variance(self, fidelity: float) -> float:
        """The target's own share of the state gives it, and the noise only adds to it."""
        fidelity = float(np.clip(fidelity, 1 / self._second_moment, 1))
        return max(fidelity * self._second_moment - 1, 0)


def second_moment(sites: Sequence[np.ndarray]) -> float:
    """The mean square of a shot's score on the target itself, over a few drawn bases."""
    rng, transfers = np.random.default_rng(0), list(map(pauli_transfer, sites))
    paulis = trains.draw_paulis(sites, _FORECAST_BASES, rng)
    letters = np.where(paulis, paulis, rng.integers(1, 4, paulis.shape))
    cubes, logs = np.ones((len(letters), 1, 1, 1)), -2 * _sums_before(transfers, letters)[0]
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


def _sums_before(
    transfers: list[np.ndarray], letters: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray]]:
    """log Σ 3^weight(P) t_P²/d over the Paulis of each basis, and that sum up to each qubit."""
    squares, logs, before = np.ones((len(letters), 1, 1)), np.zeros(len(letters)), []
    for transfer, column in zip(transfers, letters.T, strict=True):
        before.append(squares)
        squares = np.add(*_carried(squares, transfer, column))
        scale = np.trace(squares, axis1=1, axis2=2)
        squares, logs = squares / scale[:, None, None], logs + np.log(scale / 2)
    return logs, before


def _carried(
    squares: np.ndarray, transfer: np.ndarray, letters: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The sums carried past one qubit: by the Paulis that leave it alone, and by the others."""
    measured = transfer[letters]
    return transfer[0].T @ squares @ transfer[0], 3 * measured.swapaxes(1, 2) @ squares @ measured
