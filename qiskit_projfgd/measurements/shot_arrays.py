"""Shots in arrays with an axis of bases: a `BitArray`, or the result of IBM's Executor."""

from collections.abc import Mapping, Sequence
from math import prod
from typing import Any

import numpy as np
from qiskit.primitives import BitArray

from .histograms import Histogram, in_groups, shot_bits
from .labels import bitstrings

FLIPS = "measurement_flips."


def executor_items(data: object) -> list[Mapping[str, np.ndarray]] | None:
    """The items of an Executor's result, each of which maps a register to its array of booleans."""
    # The class is not imported, because IBM's client takes a second to load.
    whole = any(kind.__name__ == "QuantumProgramResult" for kind in type(data).__mro__)
    items: Any = data if whole or isinstance(data, list | tuple) else [data]
    listed = list(items)
    return listed if listed and all(map(_is_item, listed)) else None


def executor_histograms(
    items: Sequence[Mapping[str, np.ndarray]], count: int | None
) -> list[Histogram]:
    """The histogram of each of ``count`` bases, with the measurement flips undone."""
    share = None if count is None else count / len(items)
    return [histogram for item in items for histogram in _by_basis(_unflipped(item), share)]


def bit_array_histograms(shots: BitArray, count: int | None) -> list[Histogram]:
    """The histogram of each of ``count`` bases."""
    return _by_basis(shot_bits(shots).reshape(*shots.shape, shots.num_shots, -1), count, True)


def check_registers(registers: Mapping[str, int], width: int, remedy: str) -> None:
    """Refuse several registers unless together they have one bit for each qubit."""
    if len(registers) > 1 and sum(registers.values()) != width:
        sizes = ", ".join(f"{name!r:.40} of {bits} bit(s)" for name, bits in registers.items())
        raise ValueError(
            f"the result has the registers {sizes}. They would be read as one outcome of "
            f"{sum(registers.values())} bits, but the bases are of {width} qubit(s). {remedy}"
        )


def _is_item(item: object) -> bool:
    arrays = item.values() if isinstance(item, Mapping) else ()
    return any(isinstance(x, np.ndarray) and x.dtype == bool and x.ndim > 1 for x in arrays)


def _unflipped(item: Mapping[str, np.ndarray]) -> np.ndarray:
    """All the registers side by side, with the first one's bit 0 first."""
    if "pauli_signs" in item:
        raise ValueError(
            "The Executor's result has 'pauli_signs', so its shots carry weights, and are no "
            "samples of a state. Run without probabilistic error cancellation."
        )
    registers = [name for name in item if not name.startswith(FLIPS)]
    for name in item.keys() - {*registers, *(FLIPS + name for name in registers)}:
        raise ValueError(f"The Executor's result has {name!r:.60}, and lacks that register.")
    try:
        parts = [np.asarray(item[name]) ^ item.get(FLIPS + name, False) for name in registers]
        return np.concatenate(parts, axis=-1).astype(np.uint8)
    except (TypeError, ValueError):
        shapes = {name: np.shape(array) for name, array in item.items()}
        raise ValueError(
            f"The Executor's arrays must be booleans of one shape, got {shapes!r:.200}."
        ) from None


def _by_basis(bits: np.ndarray, count: float | None, first: bool = False) -> list[Histogram]:
    """``bits`` has the shape (..., shots, bits). The axes that are no bases are randomisations.

    With ``first``, the first axis is taken where several could be that of the bases.
    """
    leading = bits.shape[:-2]
    if bits.size == 0:
        raise ValueError(f"The array of shots is empty: its shape is {bits.shape}.")
    if count not in (None, 1, prod(leading)):
        axes = [axis for axis, size in enumerate(leading) if size == count]
        if len(axes) != 1 and not (first and 0 in axes):
            raise ValueError(
                f"Before the shots and the bits, an array has axes of the sizes {leading}. Exactly "
                f"one of them must run over its {count:g} bases. Check the bases, or give a list "
                "with the shots of each."
            )
        bits = np.moveaxis(bits, axes[0], 0)
    parts = bits.reshape(int(count or prod(leading)), -1, *bits.shape[-2:])
    shots = (part.reshape(-1, bits.shape[-1]) for part in parts)
    if parts.shape[1] == 1:
        return [BitArray.from_bool_array(own.astype(bool), "little") for own in shots]
    return [in_groups(bitstrings(own), parts.shape[1]) or {} for own in shots]
