"""Operations on a tensor train: a list of one tensor, or *site*, for each qubit from qubit 0 up.

A site is indexed (left bond, qubit, Kraus, right bond), and is an isometry from its left bond to
its other indices. Contracting the bonds gives the factor A of the state ρ = A A†.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ..execution.memory import require_memory
from ..measurements.labels import PAULIS
from .circuits import NotSimulableError

MAX_BOND = 128
# Schmidt weights below this are rounding.
_NEGLIGIBLE = 1e-14
# The operators whose expectation values are the entries of a density matrix of one qubit.
MATRIX_UNITS = np.eye(4).reshape(4, 2, 2).swapaxes(1, 2)


def canonical(sites: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The same state from isometries, scaled to trace 1."""
    result, carried = [], np.eye(1)
    for site in reversed(sites):
        merged = site @ carried
        rows, triangle = np.linalg.qr(merged.reshape(len(site), -1).T)
        carried = triangle.T / np.linalg.norm(triangle)
        result.append(rows.T.reshape(-1, *merged.shape[1:]))
    return result[::-1]


def split(matrix: np.ndarray, max_bond: int = MAX_BOND) -> tuple[np.ndarray, np.ndarray]:
    """A matrix as a product whose second factor has orthonormal rows, as few as it needs."""
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    kept = int(np.sum(values**2 > _NEGLIGIBLE * values[0] ** 2))
    check_bond(kept, max_bond)
    return left[:, :kept] * values[:kept], right[:kept]


def check_bond(bond: int, max_bond: int) -> None:
    """Refuse a bond above the largest that is allowed."""
    if bond > max_bond:
        raise NotSimulableError(
            f"as a chain the state needs a bond above the limit of {max_bond}. List the qubits in "
            "their order along the line, or fit a few of them at a time"
        )


def matrix_from(
    values: Callable[[Sequence[int], np.ndarray], np.ndarray], qubits: Sequence[int]
) -> np.ndarray:
    """The state of these qubits, in this order, from a function such as `expectations`."""
    count = len(qubits)
    require_room(count, 4, "A dense matrix")
    entries = values(list(qubits)[::-1], MATRIX_UNITS).reshape([2] * 2 * count)
    return entries.transpose(*range(0, 2 * count, 2), *range(1, 2 * count, 2)).reshape(
        1 << count, -1
    )


def pauli_value(
    sites: Sequence[np.ndarray], bonds: list[np.ndarray], letters: Mapping[int, int]
) -> float:
    """The value of the Pauli that has these letters, 1 to 3 for X to Z, on these qubits."""
    bond = bonds[min(letters)]
    for qubit in range(min(letters), max(letters) + 1):
        bond = advanced(bond, sites[qubit], PAULIS[[letters.get(qubit, 0)]])[0]
    return float(bond.trace().real)


def require_room(width: int, base: int, subject: str) -> None:
    """Refuse an array of base^width entries that the memory cannot hold."""
    task = f"{subject} of {width} qubits"
    require_memory(
        48.0 * base ** min(width, 100), task, "Use qargs or partial_trace to take fewer."
    )


def from_factor(factor: np.ndarray) -> list[np.ndarray]:
    """The chain of a dense factor, whose columns become the last site's Kraus index."""
    width = len(factor).bit_length() - 1
    rest = factor.reshape(*[2] * width, -1).transpose(*range(width)[::-1], width)
    sites, tail = [], (2, factor.shape[1], 1)
    for _ in range(width - 1):
        rest, site = split(rest.reshape(-1, int(np.prod(tail))))
        sites.append(site.reshape(-1, *tail))
        tail = (2, 1, len(site))
    return [rest.reshape(1, *tail) / np.linalg.norm(rest), *sites[::-1]]


def to_vector(sites: Sequence[np.ndarray]) -> np.ndarray:
    """Of a pure chain, in Qiskit's order."""
    vector = np.ones((1, 1))
    for site in sites:
        vector = (vector @ site[:, :, 0].swapaxes(0, 1)).reshape(-1, site.shape[-1])
    return vector[:, 0]


def advanced(bonds: np.ndarray, site: np.ndarray, operators: np.ndarray) -> np.ndarray:
    """Matrices (..., l, l') on the left bond, carried past each operator: (..., m, r, r')."""
    left, _, kraus, right = site.shape
    half = (bonds @ site.conj().reshape(left, -1)).reshape(*bonds.shape[:-2], 1, left, 2, -1)
    acted = np.einsum("mts,lskr->mrltk", operators, site).reshape(len(operators), right, -1)
    return acted @ half.reshape(*half.shape[:-3], left * 2 * kraus, right)


def mirrored(sites: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The same train, from its other end."""
    return [site.transpose(3, 1, 2, 0) for site in reversed(sites)]


def bond_states(sites: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The density matrix on the bond before each site, and after the last."""
    states = [np.ones((1, 1))]
    for site in sites:
        states.append(advanced(states[-1], site, PAULIS[:1])[0])
    return states


def expectations(
    sites: Sequence[np.ndarray],
    bonds: list[np.ndarray],
    qubits: Sequence[int],
    operators: np.ndarray,
) -> np.ndarray:
    """Tr ρ O for every product of ``operators`` on the qubits, with one axis for each qubit."""
    ordered = sorted(qubits)
    first, middle, last = ordered[0], ordered[len(ordered) // 2], ordered[-1]
    halves = []
    for start, run in (
        (bonds[first], [(q, sites[q]) for q in range(first, middle)]),
        (
            np.eye(sites[last].shape[3]),
            [(q, mirrored([sites[q]])[0]) for q in range(last, middle - 1, -1)],
        ),
    ):
        found = start[None]
        for qubit, site in run:
            found = advanced(found, site, operators if qubit in qubits else PAULIS[:1])
            found = found.reshape(-1, *found.shape[-2:])
        halves.append(found.reshape(len(found), -1))
    axes = [q for q in ordered if q < middle] + [q for q in ordered[::-1] if q >= middle]
    values = (halves[0] @ halves[1].T).reshape([len(operators)] * len(axes))
    return values.transpose([axes.index(qubit) for qubit in qubits])


def segment(
    sites: Sequence[np.ndarray], bonds: list[np.ndarray], start: int, stop: int
) -> list[np.ndarray]:
    """The chain of a run of qubits, whose outer bonds join the Kraus indices of its ends."""
    run = list(sites[start:stop])
    values, vectors = np.linalg.eigh(bonds[start])
    root = vectors[:, values > _NEGLIGIBLE] * np.sqrt(values[values > _NEGLIGIBLE])
    run[0] = np.einsum("lm,lskr->smkr", root, run[0]).reshape(1, 2, -1, run[0].shape[3])
    run[-1] = run[-1].reshape(len(run[-1]), 2, -1, 1)
    for end in (0, -1):
        moved = np.moveaxis(run[end], 2, -1)
        narrow = split(moved.reshape(-1, moved.shape[-1]))[0]
        run[end] = np.moveaxis(narrow.reshape(*moved.shape[:-1], -1), -1, 2)
    return run


def draw_paulis(sites: Sequence[np.ndarray], count: int, rng: np.random.Generator) -> np.ndarray:
    """In proportion to <P>², exactly for a pure chain. Lami and Collura, PRL 131, 180401."""
    bonds, drawn = np.ones((count, 1, 1), complex), []
    for site in sites:
        options = advanced(bonds, site, PAULIS)
        weights = np.sum(np.abs(options) ** 2, axis=(2, 3)) + 1e-300
        edges = np.cumsum(weights, axis=1)
        drawn.append(np.sum(edges[:, :3] < rng.random((count, 1)) * edges[:, 3:], axis=1))
        chosen = np.arange(count), drawn[-1]
        bonds = options[chosen] / np.sqrt(weights[chosen])[:, None, None]
    return np.column_stack(drawn)
