"""PennyLane's classical shadows: bits and recipes, with a row for each shot and qubit 0 first."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...measurements.labels import basis_labels, bitstrings
from ..entries import Entries, RawHistogram
from .context import Context

# A recipe of 0, 1 or 2 is X, Y or Z.
_SETTING_OF_RECIPE = np.array([1, 2, 0], np.uint8)


def decode(node: Any, context: Context | None = None) -> Entries | None:
    if not isinstance(node, Mapping) or not {"bits", "recipes"} <= node.keys():
        return None
    bits, recipes = (
        _digits(node[name], name, bound) for name, bound in (("bits", 2), ("recipes", 3))
    )
    if bits.shape != recipes.shape:
        raise ValueError(
            f"bits and recipes must have one shape, got {bits.shape} and {recipes.shape}."
        )
    shots: dict[str, list[str]] = {}
    for label, outcome in zip(
        basis_labels(_SETTING_OF_RECIPE[recipes]), bitstrings(bits), strict=True
    ):
        shots.setdefault(label, []).append(outcome)
    histograms = [
        RawHistogram("the shadow", k, rows, np.ones(len(rows))) for k, rows in shots.items()
    ]
    return Entries(histograms, ordered=True)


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
