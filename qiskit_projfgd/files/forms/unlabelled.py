"""Measurements without labels: other toolkits' shadows, and shots whose bases are given apart."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from qiskit.primitives import BitArray

from ...measurements.labels import basis_labels, bitstrings
from ...measurements.shot_arrays import bit_array_histograms, executor_histograms, executor_items
from ..entries import Entries, NumberedBasis, RawHistogram
from ..spellings import is_label, plain_outcome
from .context import Context, is_bit_array, raw_histogram
from .labelled import histogram_of

# A recipe of 0, 1 or 2 is X, Y or Z.
_SETTING_OF_RECIPE = np.array([1, 2, 0], np.uint8)
# The names that RandomMeas.jl gives its arrays, and that Qurrium gives its bases.
_RESULTS = "measurement_results"
_SETTINGS = ("measurement_settings", "local_unitary", "local_unitaries", "basis_transformation")
_BASIS_NUMBERS = ("0", "1", "2", "0.0", "1.0", "2.0")
_NUMBERED = ("random_basis", "random_basis_array", "random_unitary_ids")


def decode_shadow(node: Any, context: Context) -> Entries | None:
    """A classical shadow, as PennyLane or mitiq keeps it."""
    if isinstance(node, list):
        return _two_lists(node)
    if not isinstance(node, Mapping) or not {"bits", "recipes"} <= node.keys():
        return None
    bits, recipes = (
        _digits(node[name], name, bound) for name, bound in (("bits", 2), ("recipes", 3))
    )
    if bits.shape != recipes.shape:
        raise ValueError(
            f"bits and recipes must have one shape, got {bits.shape} and {recipes.shape}."
        )
    return Entries(
        _by_basis(basis_labels(_SETTING_OF_RECIPE[recipes]), bitstrings(bits)), ordered=True
    )


def _two_lists(node: list[Any]) -> Entries | None:
    """A list of each shot's bitstring and a list of its basis, as mitiq keeps a shadow."""
    if len(node) != 2 or not all(
        isinstance(part, list) and part and all(isinstance(text, str) for text in part)
        for part in node
    ):
        return None
    for outcomes, labels in (node, node[::-1]):
        if not "".join(outcomes).strip("01") and not "".join(labels).strip("XYZxyz"):
            if len(outcomes) != len(labels):
                raise ValueError(
                    f"a shadow needs one basis for each bitstring, got {len(labels)} and "
                    f"{len(outcomes)}."
                )
            return Entries(_by_basis(labels, outcomes))
    return None


def _by_basis(labels: Iterable[str], outcomes: Iterable[str]) -> list[RawHistogram]:
    shots: dict[str, list[str]] = {}
    for label, outcome in zip(labels, outcomes, strict=True):
        shots.setdefault(label, []).append(outcome)
    return [
        RawHistogram("the shadow", label, rows, np.ones(len(rows))) for label, rows in shots.items()
    ]


def _digits(rows: Any, name: str, bound: int) -> np.ndarray:
    try:
        array = np.asarray(rows)
    except ValueError:
        array = np.zeros(())
    shaped = array.ndim == 2 and array.size and array.dtype.kind in "biuf"
    if not shaped or not np.isin(array, range(bound)).all():
        raise ValueError(
            f"a shadow's {name} must be whole numbers from 0 to {bound - 1}, with a row for each "
            "shot and a column for each qubit."
        )
    return array.astype(np.uint8)


def decode_rotated(node: Any, context: Context) -> Entries | None:
    """RandomMeas.jl's outcomes, of the shape (settings, shots, qubits), with their unitaries."""
    if not isinstance(node, Mapping) or not isinstance(node.get(_RESULTS), np.ndarray):
        return None
    results = (
        node[_RESULTS].reshape(1, *node[_RESULTS].shape)
        if node[_RESULTS].ndim == 2
        else node[_RESULTS]
    )
    if results.ndim != 3 or results.size == 0 or results.dtype.kind not in "biuf":
        raise ValueError(
            f"{_RESULTS} must have the shape (settings, shots, qubits), got {results.shape}."
        )
    values = set(np.unique(results).tolist())
    if values not in ({1, 2}, {2}, {0, 1}, {0}):
        raise ValueError(
            f"{_RESULTS} holds the outcomes {sorted(values)[:5]}, which do not show whether they "
            "count from 0 or from 1. They must be 1 and 2, as in Julia, or 0 and 1."
        )
    bits = (results == (2 if 2 in values else 1)).astype(np.uint8)
    shots = (BitArray.from_bool_array(setting.astype(bool), "little") for setting in bits)
    histograms = [raw_histogram(setting, f"setting {i}") for i, setting in enumerate(shots, 1)]
    unitaries = next((np.asarray(node[name]) for name in _SETTINGS if name in node), None)
    if unitaries is not None and unitaries.ndim == 3:
        unitaries = unitaries[None]
    return Entries(
        histograms, ordered=unitaries is not None, bits_ordered=True, unitaries=unitaries
    )


def decode_shot_arrays(node: Any, context: Context) -> Entries | None:
    """A `BitArray` with an axis of bases, or the items of an Executor's result."""
    if is_bit_array(node):
        by_basis = bit_array_histograms(context.unpacker.bit_array(node), context.count)
    else:
        listed = node if isinstance(node, list) else [node]
        items = executor_items([_with_arrays(item, context) for item in listed])
        if items is None or any(is_label(name) for name in items[0]):
            return None
        by_basis = executor_histograms(items, context.count)
    histograms = [raw_histogram(shots, f"entry {i}") for i, shots in enumerate(by_basis, 1)]
    return Entries(histograms, bits_ordered=not is_bit_array(node))


def _with_arrays(item: Any, context: Context) -> Any:
    """An item with its arrays unpacked, if it holds nothing else."""
    if not isinstance(item, dict) or not all(map(_is_encoded_array, item.values())):
        return item
    return {name: context.unpacker.array(array) for name, array in item.items()}


def _is_encoded_array(node: Any) -> bool:
    return isinstance(node, dict) and node.get("__type__") == "ndarray"


def decode_numbered(node: Any, context: Context) -> Entries | None:
    """Pairs of counts and the numbers of their basis, as Qurrium keeps a shadow."""
    if isinstance(node, dict) and isinstance(node.get("counts"), list):
        bases = next((node[name] for name in _NUMBERED if name in node), None)
        bases = list(bases.values()) if isinstance(bases, dict) else bases
        if not isinstance(bases, list) or len(bases) != len(node["counts"]):
            return None
        node = list(map(list, zip(node["counts"], bases, strict=True)))
    if not isinstance(node, list) or not node or not all(map(_is_pair, node)):
        return None
    for side in (1, 0):
        counts, basis = node[0][1 - side], node[0][side]
        # Counts of 0, 1 or 2 shots look like the numbers of a basis, so the usual order goes first.
        if isinstance(counts, dict) and all(map(plain_outcome, counts)) and _basis_numbers(basis):
            return Entries(
                [_numbered(f"entry {i}", pair, side, context) for i, pair in enumerate(node, 1)]
            )
    return None


def _is_pair(item: Any) -> bool:
    return isinstance(item, list) and len(item) == 2


def _numbered(place: str, pair: list[Any], side: int, context: Context) -> RawHistogram:
    basis = _basis_numbers(pair[side])
    if basis is None or not isinstance(pair[1 - side], dict):
        raise ValueError(
            f"{place} must hold counts, and a number from 0 to 2 for each qubit, got {pair!r:.80}."
        )
    return histogram_of(place, basis, pair[1 - side], context.shots, context)


def _basis_numbers(item: Any) -> NumberedBasis | None:
    """From a list, or from a mapping of the qubits' own numbers."""
    if isinstance(item, dict) and all(key.isdecimal() and key == str(int(key)) for key in item):
        item = [item[key] for key in sorted(item, key=int)]
    valid = isinstance(item, list) and item and all(str(n) in _BASIS_NUMBERS for n in item)
    return NumberedBasis([int(float(n)) for n in item]) if valid else None


def decode_list(node: Any, context: Context) -> Entries | None:
    """A list of histograms, whose bases the user gives."""
    if not isinstance(node, list) or not node:
        return None
    items = [item.get("counts", item) if isinstance(item, dict) else item for item in node]
    if not all(is_bit_array(item) or _is_histogram(item) for item in items):
        return None
    entries = Entries()
    for number, (item, record) in enumerate(zip(items, node, strict=True), 1):
        histogram = histogram_of(f"entry {number}", None, item, context.shots, context)
        tags = {} if item is record else context.within(record).tags
        entries.histograms.append(histogram._replace(tags=tags))
    return entries


def _is_histogram(item: Any) -> bool:
    if not isinstance(item, dict) or not item:
        return False
    return all(type(n) in (int, float) and plain_outcome(key) for key, n in item.items())
