"""The points of a sweep, from the circuits and the values that a user gives."""

from collections.abc import Hashable, Mapping, Sequence, Set, Sized

import numpy as np
from pandas import DataFrame, RangeIndex, Series
from qiskit import QuantumCircuit

from .plan import MAX_CIRCUITS

# One qubit has this many bases.
_FEWEST_BASES = 3


def sweep_points(
    circuits: object, values: object
) -> tuple[dict[Hashable, QuantumCircuit], list[dict[str, float]]]:
    """Each point's circuit by its label, and the values of the parameters by name."""
    if isinstance(circuits, QuantumCircuit):
        rows = _rows(values, [parameter.name for parameter in circuits.parameters])
        return dict(enumerate(circuits.assign_parameters(row) for row in rows)), rows
    if values is not None:
        raise ValueError("values needs one circuit with parameters, and circuits holds several.")
    if not isinstance(circuits, Mapping | Sequence) or isinstance(circuits, str) or not circuits:
        raise TypeError(
            "circuits must be a list or a dict of circuits, or one circuit with parameters, got "
            f"{circuits!r:.80}."
        )
    labelled = dict(circuits.items() if isinstance(circuits, Mapping) else enumerate(circuits))
    return labelled, [{} for _ in labelled]


def check_sweep_size(points: int, bases: int = _FEWEST_BASES) -> None:
    """Refuse more circuits than one experiment may have."""
    if points * bases > MAX_CIRCUITS:
        raise ValueError(
            f"A sweep of {points:,} points needs at least {points * bases:,} circuits, above the "
            f"limit of {MAX_CIRCUITS:,}. Take fewer points, or split them over several sweeps."
        )


def _rows(values: object, names: list[str]) -> list[dict[str, float]]:
    if values is None or not names:
        raise ValueError(
            "One circuit makes a sweep only if it has parameters, and values= has a row for each "
            "point. Otherwise give a list of circuits, or use StateTomography."
        )
    if isinstance(values, Sized):
        check_sweep_size(len(values))
    try:
        table = _table(values, names)
    except (KeyError, TypeError, ValueError):
        table = np.zeros(())
    if table.ndim == 1 and len(names) == 1:
        table = table[:, None]
    if table.shape[1:] != (len(names),) or not table.size or not np.isfinite(table).all():
        raise ValueError(
            f"values must have a row for each point, with a finite number for each of the "
            f"parameters {names!r:.80}, got {values!r:.80}."
        )
    check_sweep_size(len(table))
    return [dict(zip(names, row, strict=True)) for row in table.tolist()]


def _table(values: object, names: list[str]) -> np.ndarray:
    """A row for each point, from named columns or from rows."""
    if isinstance(values, np.ndarray) and values.dtype.names:
        values = DataFrame(values)
    if isinstance(values, Mapping | DataFrame):
        return np.array(np.broadcast_arrays(*_in_order(values, names)), float).T
    if isinstance(values, str | bytes | Set):
        raise TypeError("Text and sets hold no rows.")
    return np.array([_row(row, names) for row in values], float)  # type: ignore[attr-defined]


def _row(row: object, names: list[str]) -> object:
    """A row that names its parameters is put in their order."""
    if hasattr(row, "_asdict"):
        row = row._asdict()
    if isinstance(row, Series) and not isinstance(row.index, RangeIndex):
        row = row.to_dict()
    return _in_order(row, names) if isinstance(row, Mapping) else row


def _in_order(named: Mapping | DataFrame, names: list[str]) -> list[np.ndarray]:
    by_name = {str(key): item for key, item in named.items()}
    if len(by_name) != len(names):
        raise KeyError("There are other names than those of the parameters.")
    return [np.asarray(by_name[name]) for name in names]
