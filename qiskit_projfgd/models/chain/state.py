"""A density matrix held as a tensor train."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...execution.memory import require_memory
from ...storage.disk import FilePath
from ...storage.saved_states import StateFormat, check_version, split_tensors
from ...targets import trains
from ...targets.target import IdealState, TrainTarget, ideal_form
from ..local.local_state import LocalState
from .real_form import overlap, stacked, transfers_of


class ChainState(LocalState):
    """A state of qubits on a line, held as one small tensor for each qubit.

    The state is ρ = A A† with trace 1, where A is a tensor train (a matrix product state).

    Only `to_density_matrix` forms anything of size 2^n.

    Args:
        tensors: One for each qubit from qubit 0 up, indexed (left bond, qubit, Kraus, right bond).
            The two outer bonds have size 1. They are scaled to trace 1.

    Raises:
        ValueError: If the shapes do not join up, or the entries are not finite.

    Examples:
        >>> import numpy as np
        >>> first, second = np.eye(2).reshape(1, 2, 1, 2), np.diag([1, 1j]).reshape(2, 2, 1, 1)
        >>> round(ChainState([first, second]).expectation_value("XY"), 2)
        1.0
    """

    FORMAT = StateFormat("qiskit-projfgd chain", 1, "ChainState")

    def __init__(self, tensors: Sequence[ArrayLike]) -> None:
        sites = [np.array(tensor, dtype=complex, order="C") for tensor in tensors]
        shapes = [site.shape for site in sites]
        shaped = all(len(shape) == 4 and shape[1] == 2 and min(shape) for shape in shapes)
        if not (sites and shaped and [1] + [s[3] for s in shapes] == [s[0] for s in shapes] + [1]):
            raise ValueError(
                "tensors must each have the shape (left bond, 2, Kraus, right bond), with bonds "
                f"that match and are 1 at both ends, got {shapes!r:.120}."
            )
        if not all(map(_is_isometry, sites)):
            with np.errstate(all="ignore"):
                sites = trains.canonical(sites) if all(np.isfinite(s).all() for s in sites) else []
            if (
                not sites
                or not all(map(_is_isometry, sites))
                or not all(np.any(t) for t in tensors)
            ):
                raise ValueError("tensors must be finite, and must not multiply to zero.")
        for site in sites:
            site.flags.writeable = False
        self._sites = tuple(sites)

    @property
    def tensors(self) -> tuple[np.ndarray, ...]:
        """Read-only, indexed (left bond, qubit, Kraus, right bond), from qubit 0 up.

        Each is an isometry from its left bond to its other indices. Contract the bonds to get A,
        whose rows are the qubit indices and whose columns are the Kraus indices.
        """
        return self._sites

    @property
    def bond(self) -> int:
        """The largest bond size χ."""
        return max(len(site) for site in self._sites)

    @property
    def kraus(self) -> int:
        """The largest Kraus size κ. It is 1 for a pure state."""
        return max(site.shape[2] for site in self._sites)

    def save(self, path: FilePath) -> None:
        """Write the state to exactly this path. A failure leaves an existing file whole."""
        entries = np.concatenate([site.ravel() for site in self._sites])
        self.FORMAT.write(
            path, shapes=np.array([site.shape for site in self._sites]), entries=entries
        )

    @classmethod
    def load(cls, path: FilePath) -> "ChainState":
        """Read a state written by `save`. A `ValueError` refuses any other file."""

        def build(shapes: np.ndarray, entries: np.ndarray) -> "ChainState":
            return cls(split_tensors(entries, shapes.tolist()))

        return cls.FORMAT.read(path, build, "shapes", "entries")

    def __json_encode__(self) -> dict[str, Any]:
        return {"version": self.FORMAT.version, "tensors": list(self._sites)}

    @classmethod
    def __json_decode__(cls, value: dict[str, Any]) -> "ChainState":
        check_version(value.get("version"), cls.FORMAT.version, "The stored chain")
        return cls(value["tensors"])

    @cached_property
    def _bonds(self) -> list[np.ndarray]:
        return trains.bond_states(self._sites)

    def _values(self, qubits: Sequence[int], operators: np.ndarray) -> np.ndarray:
        return trains.expectations(self._sites, self._bonds, qubits, operators)

    def _part(self, qubits: Sequence[int]) -> "ChainState":
        return self._like(self._ideal.restricted(qubits))

    def _like(self, target: IdealState) -> "ChainState":
        return ChainState(target.train)

    def _overlap(self, other: "ChainState") -> float:
        if self.kraus == other.kraus == 1:
            bond = np.ones((1, 1))
            for ours, theirs in zip(self._sites, other._sites, strict=True):
                bond = np.tensordot(
                    np.tensordot(bond, ours, (0, 0)), theirs.conj(), ((0, 1, 2),) * 2
                )
            return float(abs(bond[0, 0]) ** 2)
        narrow, wide = sorted((self, other), key=lambda state: state.bond)
        require_memory(
            200.0 * self.num_qubits * (narrow.bond * wide.bond) ** 2,
            "The overlap of these chains",
            "Use fewer qubits.",
        )
        return overlap(transfers_of(stacked(narrow._sites))[0], wide._sites)[0]


def _is_isometry(site: np.ndarray) -> bool:
    rows = site.reshape(len(site), -1)
    return bool(np.abs(rows @ rows.conj().T - np.eye(len(site))).max() < 1e-10)


@ideal_form.register(ChainState)
def _as_ideal(state: ChainState, width: int | None, argument: str) -> IdealState:
    return TrainTarget(state.tensors)
