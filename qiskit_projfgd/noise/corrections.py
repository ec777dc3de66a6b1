"""The turns of single qubits that undo coherent errors. Every function works on a whole batch."""

from typing import NamedTuple

import numpy as np

from ..measurements.labels import PAULIS
from .programs import TWO_PAULIS

# The weight that keeps a turn small where many would do, and that of a turn which is not to be had.
_RIDGE, _FORBIDDEN = 0.02, 10.0
_STEPS, _LONGEST_STEP = 8, 0.4
# The Paulis X, Y and Z on the first qubit of a pair, and then on the second.
_LOCAL = TWO_PAULIS[[4, 8, 12, 1, 2, 3]]


def rotations(vectors: np.ndarray) -> np.ndarray:
    """exp(-i v·σ/2) for the vectors v along the last axis."""
    half = np.linalg.norm(vectors, axis=-1)[..., None, None] / 2
    axis = np.tensordot(vectors, PAULIS[1:], 1)
    return np.cos(half) * np.eye(2) - 0.5j * np.sinc(half / np.pi) * axis


def z_rotations(angles: np.ndarray) -> np.ndarray:
    """The matrices of `RZGate`s."""
    return np.exp(np.multiply.outer(angles, [-0.5j, 0.5j]))[..., None] * np.eye(2)


def on_pair(matrices: np.ndarray) -> np.ndarray:
    """The product of two matrices, along the third axis from the end, on a pair's two qubits."""
    first, second = matrices[..., 0, :, :], matrices[..., 1, :, :]
    product = first[..., :, None, :, None] * second[..., None, :, None, :]
    return product.reshape(*first.shape[:-2], 4, 4)


def out_of_reach(runs: np.ndarray, pulses: np.ndarray) -> np.ndarray:
    """The projector on the turns after these runs of gates that their `rz` angles cannot give.

    The last angle turns about Z. With one pulse the first angle turns about the image of Z, and
    with two the middle one gives the third axis.
    """
    turned = (
        np.einsum("iab,...bc,cd,...ad->...i", PAULIS[1:], runs, PAULIS[3], runs.conj()).real / 2
    )
    sideways = turned * [1, 1, 0] * (pulses == 1)[..., None]
    lacking = np.diag([1.0, 1.0, 0.0]) - sideways[..., :, None] * sideways[..., None, :]
    return np.where((pulses < 2)[..., None, None], lacking, 0)


def block_turns(
    actual: np.ndarray, inner: np.ndarray, wanted: np.ndarray, forbidden: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The turns that bring blocks nearest to what they should be, and the infidelity left.

    Args:
        actual: ``(blocks, gates, 4, 4)``, the two-qubit gates as they really are.
        inner: ``(blocks, gates, 4, 4)``, the one-qubit gates before each but the first.
        wanted: ``(blocks, 4, 4)``.
        forbidden: ``(blocks, gates + 1, 2, 3, 3)``, projectors on the turns not to use.

    Returns:
        The vector of a turn on each qubit just before each gate, and after the last.
    """
    count, places = forbidden.shape[:2]
    penalty = np.zeros((count, 2 * places, 3, 2 * places, 3))
    each = np.arange(2 * places)
    weights = _RIDGE**2 * np.eye(3) + _FORBIDDEN**2 * forbidden.reshape(count, -1, 3, 3)
    penalty[:, each, :, each] = weights.swapaxes(0, 1)
    penalty = penalty.reshape(count, 6 * places, 6 * places)

    turns = np.zeros((count, 6 * places))
    best, least = turns.copy(), np.full(count, np.inf)
    for _ in range(_STEPS):
        misses, slopes = _misses(turns.reshape(count, places, 2, 3), actual, inner, wanted)
        pull = (penalty @ turns[..., None])[..., 0]
        losses = np.sum(misses**2, axis=1) + np.sum(turns * pull, axis=1)
        best[losses < least], least = turns[losses < least], np.minimum(losses, least)
        gradient = slopes @ misses[..., None] + pull[..., None]
        step = np.linalg.solve(slopes @ slopes.swapaxes(1, 2) + penalty, gradient)[..., 0]
        lengths = np.linalg.norm(step, axis=1, keepdims=True)
        if lengths.max() < 1e-4:
            break
        turns -= step / np.maximum(lengths / _LONGEST_STEP, 1)
    return best.reshape(count, places, 2, 3), least / 4


def _misses(
    turns: np.ndarray, actual: np.ndarray, inner: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The angles of each block's error about the 15 Paulis, and their slopes in the turns."""
    halves = on_pair(rotations(turns / 2))
    product, middles = np.eye(4), []
    for place in reversed(range(turns.shape[1])):
        if place < actual.shape[1]:
            product = product @ actual[:, place]
        # A change of a turn acts, to second order, in the middle of that turn.
        middles.append(product @ halves[:, place])
        product = middles[-1] @ halves[:, place]
        if place < actual.shape[1]:
            product = product @ inner[:, place]
    later = np.stack(middles[::-1], axis=1)[:, :, None]
    moved = (later @ _LOCAL @ later.conj().swapaxes(-1, -2)).reshape(len(turns), -1, 16)
    components = TWO_PAULIS[1:].conj().reshape(15, 16).T / 4
    error = (product @ wanted.conj().swapaxes(1, 2)).reshape(-1, 16)
    return -2 * (error @ components).imag, (moved @ components).real


class Euler(NamedTuple):
    """The `rz` angles before, between and after pulses, and the infidelity that they leave."""

    first: np.ndarray
    middle: np.ndarray
    last: np.ndarray
    loss: np.ndarray


def around(wanted: np.ndarray, fixed: np.ndarray) -> Euler:
    """The best `rz` before and after a fixed unitary."""
    wanted, fixed = _special(wanted), _special(fixed)
    ratios = wanted[:, :, 0] * fixed[:, :, 0].conj()
    total, difference = -2 * np.angle(ratios[:, 0]), 2 * np.angle(ratios[:, 1])
    loss = 1 - np.abs(ratios).sum(axis=1) ** 2
    return Euler((total - difference) / 2, np.zeros(len(loss)), (total + difference) / 2, loss)


def between(wanted: np.ndarray, first: np.ndarray, second: np.ndarray, near: np.ndarray) -> Euler:
    """The same for two pulses. Of the two middle angles that serve, it is the one ``near`` this."""
    straight, crossed = second[:, 0, 0] * first[:, 0, 0], second[:, 0, 1] * first[:, 1, 0]
    sizes, phase = np.abs([straight, crossed]), np.angle(crossed * straight.conj())
    cosine = (np.abs(wanted[:, 0, 0]) ** 2 - np.sum(sizes**2, axis=0)) / (
        2 * sizes.prod(axis=0) + 1e-300
    )
    angle = np.arccos(cosine.clip(-1, 1))
    middle = np.where(np.sin(near + phase) < 0, -angle, angle) - phase
    return around(wanted, second @ z_rotations(middle) @ first)._replace(middle=middle)


def _special(unitaries: np.ndarray) -> np.ndarray:
    return unitaries / np.sqrt(np.linalg.det(unitaries))[:, None, None]
