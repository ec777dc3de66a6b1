"""PennyLane's classical shadows: bits and recipes, with a row for each shot and qubit 0 first."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ...measurements.labels import basis_labels, bitstrings
from ..entries import Entries, RawHistogram
from .context import Context

# A recipe of 0, 1 or 2 is X, Y or Z.
_SETTING_OF_RECIPE = np.array([1, 2, 0], np.uint8)


def decode(node: Any, context: Context | None = None) -> Entries | None:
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
