"""A chain as real matrices, four for each site: <P> = start · T[p₀] T[p₁] … · end.

A Hermitian matrix on a bond has the coordinates Re + Im. The sites are padded to one shape and
stacked, so that a step costs a few array operations however long the chain is. The transfers T
are indexed (site, left, Pauli, right).
"""

from collections.abc import Sequence
from functools import cache
from math import isqrt, log

import numpy as np
from scipy.sparse import coo_array, csr_array

from ...measurements.labels import PAULIS
from ...targets.trains import advanced, mirrored
from ..local.geometry import Pullback


def stacked(sites: Sequence[np.ndarray]) -> np.ndarray:
    """The sites in one array, each padded with zeros to the largest."""
    bond, _, kraus, _ = np.max([site.shape for site in sites], axis=0)
    stack = np.zeros((len(sites), bond, 2, kraus, bond), complex)
    for place, site in zip(stack, sites, strict=True):
        place[tuple(map(slice, site.shape))] = site
    return stack


def transfers_of(stack: np.ndarray) -> tuple[np.ndarray, Pullback]:
    """Each site times its conjugate, in real numbers, and the pullback of that."""
    count, bond, _, kraus, _ = stack.shape
    columns = stack.swapaxes(3, 4).reshape(count, -1, kraus)
    choi = columns @ columns.conj().swapaxes(1, 2)
    forward, backward = _choi_to_transfer(bond)
    transfers = (forward @ choi.reshape(count, -1).view(float).T).T

    def pullback(slopes: np.ndarray) -> np.ndarray:
        flat = np.ascontiguousarray((backward @ slopes.reshape(count, -1).T).T)
        half = flat.view(complex).reshape(choi.shape)
        gradient = (half + half.conj().swapaxes(1, 2)) @ columns
        return gradient.reshape(count, bond, 2, bond, kraus).swapaxes(3, 4)

    return np.ascontiguousarray(transfers).reshape(count, bond**2, 4, bond**2), pullback


@cache
def _choi_to_transfer(bond: int) -> tuple[csr_array, csr_array]:
    """T[l l', p, r r'] = Re C[l l'] + Im C[l' l], for C = Σ choi[l s r, l' t r'] σ_p[t, s]."""
    shape = (bond, bond, 4, bond, bond, 2, 2)
    left, other, pauli, right, beyond, s, t = np.indices(shape).reshape(7, -1)
    rows = np.ravel_multi_index((left, other, pauli, right, beyond), shape[:5])
    own, swapped = (
        2 * np.ravel_multi_index((a, s, right, b, t, beyond), (bond, 2, bond) * 2)
        for a, b in ((left, other), (other, left))
    )
    weight = PAULIS[pauli, t, s]
    entries = np.concatenate([weight.real, -weight.imag, weight.imag, weight.real])
    columns = np.concatenate([own, own + 1, swapped, swapped + 1])
    matrix = coo_array((entries, (np.tile(rows, 4), columns)), (4 * bond**4, 8 * bond**4)).tocsr()
    matrix.eliminate_zeros()
    return matrix, matrix.T.tocsr()


def trace_vector(size: int) -> np.ndarray:
    """The vector that closes a bond of the transfers by a trace."""
    return np.eye(isqrt(size)).reshape(-1)


def left_vectors(transfers: np.ndarray) -> np.ndarray:
    """The state of the bond before each site."""
    lefts = np.zeros(transfers.shape[:2])
    lefts[0, 0] = 1
    for site, idle in enumerate(transfers[:-1, :, 0]):
        np.dot(lefts[site], idle, out=lefts[site + 1])
    return lefts


def window_halves(
    transfers: np.ndarray, near: int, far: int
) -> tuple[np.ndarray, list[np.ndarray], list[np.ndarray]]:
    """For the window at each site, the partial products over its first and its last qubits."""
    count, size = transfers.shape[:2]
    # Qubits past the end are in the maximally mixed state.
    padding = np.zeros((near + far, size, 4, size))
    padding[:, :, 0] = np.eye(size)
    padded = np.concatenate([transfers, padding])
    lefts = [left_vectors(transfers)[:, None]]
    for step in range(near):
        product = lefts[-1] @ padded[step : step + count].reshape(count, size, -1)
        lefts.append(product.reshape(count, -1, size))
    rights = [np.broadcast_to(trace_vector(size)[:, None], (count, size, 1))]
    for step in range(near + far - 1, near - 1, -1):
        product = padded[step : step + count].reshape(count, -1, size) @ rights[-1]
        rights.append(product.reshape(count, size, -1))
    return padded, lefts, rights


def window_values(transfers: np.ndarray, window: int) -> tuple[np.ndarray, Pullback]:
    """``(sites, 4^window)``: every Pauli on the qubits from each site up."""
    count, size = transfers.shape[:2]
    near = (window + 1) // 2
    padded, lefts, rights = window_halves(transfers, near, window - near)

    def pullback(slopes: np.ndarray) -> np.ndarray:
        gradient, slopes = np.zeros_like(padded), slopes.reshape(count, 4**near, -1)
        left, right = slopes @ rights[-1].swapaxes(1, 2), lefts[-1].swapaxes(1, 2) @ slopes
        for step in range(near, window):
            sites, right = slice(step, step + count), right.reshape(count, 4 * size, -1)
            gradient[sites] += (right @ rights[window - 1 - step].swapaxes(1, 2)).reshape(
                transfers.shape
            )
            right = padded[sites].reshape(count, -1, size).swapaxes(1, 2) @ right
        for step in reversed(range(near)):
            sites, left = slice(step, step + count), left.reshape(count, -1, 4 * size)
            gradient[sites] += (lefts[step].swapaxes(1, 2) @ left).reshape(transfers.shape)
            left = left @ padded[sites].reshape(count, size, -1).swapaxes(1, 2)
        carried = left[:, 0]
        for site in range(count - 2, 0, -1):
            carried[site] += transfers[site, :, 0].dot(carried[site + 1])
        gradient[: count - 1, :, 0] += lefts[0][:-1, 0, :, None] * carried[1:, None]
        return gradient[:count]

    return (lefts[-1] @ rights[-1]).reshape(count, -1), pullback


def parity_vectors(transfers: np.ndarray, axes: np.ndarray) -> list[np.ndarray]:
    """For ``(rows, sites, 3)`` axes, the product over the sites before each bond."""
    size = transfers.shape[1]
    vectors = [np.tile(np.eye(1, size), (len(axes), 1))]
    for site, transfer in enumerate(transfers):
        options = vectors[-1] @ transfer[:, 1:].reshape(size, -1)
        vectors.append((axes[:, site, None] @ options.reshape(len(axes), 3, size))[:, 0])
    return vectors


def parity_values(transfers: np.ndarray, axes: np.ndarray) -> tuple[np.ndarray, Pullback]:
    """The mean product of all the qubits' outcomes, along each row of axes."""
    size = transfers.shape[1]
    vectors = parity_vectors(transfers, axes)

    def pullback(slopes: np.ndarray) -> np.ndarray:
        gradient, carried = np.zeros_like(transfers), slopes[:, None] * trace_vector(size)
        for site in reversed(range(len(transfers))):
            spread = (axes[:, site, :, None] * carried[:, None]).reshape(len(axes), 3 * size)
            gradient[site, :, 1:] = (vectors[site].T @ spread).reshape(size, 3, size)
            carried = spread @ transfers[site, :, 1:].reshape(size, -1).T
        return gradient

    return vectors[-1] @ trace_vector(size), pullback


def overlap(transfers: np.ndarray, other: Sequence[np.ndarray]) -> tuple[float, np.ndarray]:
    """Tr ρσ = Σ <P>_ρ <P>_σ / d for the chain ``other``, and its gradient in the transfers."""
    size = transfers.shape[1]
    left, carried = np.eye(size, 1, dtype=complex)[..., None], []
    for transfer, site in zip(transfers, other, strict=True):
        carried.append(advanced(left, site, PAULIS / 2).reshape(4 * size, -1))
        left = (transfer.reshape(-1, size).T @ carried[-1]).reshape(size, *site.shape[3:] * 2)
    right, gradient = trace_vector(size).astype(complex)[:, None, None], np.empty_like(transfers)
    value = float(trace_vector(size) @ left[:, 0, 0].real)
    for index, site in zip(range(len(transfers))[::-1], mirrored(other), strict=True):
        gradient[index] = (carried[index] @ right.reshape(size, -1).T).real.reshape(size, 4, size)
        options = advanced(right, site, PAULIS / 2).swapaxes(0, 1).reshape(4 * size, -1)
        right = (transfers[index].reshape(size, -1) @ options).reshape(size, *site.shape[3:] * 2)
    return value, gradient


def squares_before(transfers: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, float]:
    """At each bond, Σ v vᵀ over the vectors v of all Paulis before it, scaled to trace 1.

    Also the logarithm of the last one's scale, with a half for each site.
    """
    size, squares, logarithm = len(start), [np.outer(start, start)], 0.0
    for transfer in transfers:
        square = transfer.reshape(-1, size).T @ (squares[-1] @ transfer.reshape(size, -1)).reshape(
            -1, size
        )
        scale = square.trace()
        squares.append(square / scale)
        logarithm += log(scale / 2)
    return np.array(squares), logarithm


def squares_around(transfers: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """`squares_before` each bond and after it, and log Tr ρ²."""
    trace = trace_vector(transfers.shape[1])
    lefts, logarithm = squares_before(transfers, np.eye(len(trace))[0])
    rights = squares_before(transfers[::-1].swapaxes(1, 3), trace)[0][::-1]
    return lefts, rights, logarithm + log(trace @ lefts[-1] @ trace)


def log_purity(transfers: np.ndarray) -> tuple[float, np.ndarray]:
    """log Tr ρ², and its gradient in the transfers."""
    count, size = transfers.shape[:2]
    lefts, rights, value = squares_around(transfers)
    slopes = (lefts[:-1] @ transfers.reshape(count, size, -1)).reshape(count, -1, size) @ rights[1:]
    slopes = slopes.reshape(transfers.shape)
    return value, 2 * slopes / np.sum(slopes * transfers, axis=(1, 2, 3), keepdims=True)
