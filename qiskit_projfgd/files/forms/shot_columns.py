"""Tables with a row for each shot and a column for each qubit."""

import re
from typing import Any

from ..sources import Row
from ..spellings import label_width

_QUBIT = re.compile(
    r"(?:(?:qubit|wire|bit|meas|[qcm])[ _(\[]*)?(0|[1-9]\d{0,5})[)\]]?", re.IGNORECASE
)
_BITS = {"0": "0", "1": "1", "0.0": "0", "1.0": "1", "False": "0", "True": "1"}
_SIGNS = {"1": "0", "+1": "0", "-1": "1", "1.0": "0", "-1.0": "1"}


def joined_bits(header: list[Any], rows: list[Row]) -> tuple[list[Any], list[Row]] | None:
    """The same table with one column of outcomes, or None if its columns are not qubits.

    A basis has as many letters as there are qubits, and more outcomes than that.
    """
    found = {i: int(m[1]) for i, name in enumerate(header) if (m := _QUBIT.fullmatch(str(name)))}
    if len(set(found.values())) != len(found) or len(found) not in set(
        map(label_width, rows[0][1])
    ) - {0}:
        return None
    columns = sorted(found, key=found.__getitem__, reverse=True)
    spelt = {str(cells[i]) for _, cells in rows for i in columns}
    if (bits := next((b for b in (_BITS, _SIGNS) if spelt <= b.keys()), None)) is None:
        if len(rows) > 2 ** len(columns) and spelt <= {"0", "1", "2", "", "None"}:
            raise ValueError(
                "a column for a qubit must hold 0 or 1 in every row. Drop the shots that have a "
                "gap, or a 2 for leakage."
            )
        return None
    others = [i for i in range(len(header)) if i not in found]
    joined = [
        (place, ["".join([bits[str(cells[i])] for i in columns]), *(cells[i] for i in others)])
        for place, cells in rows
    ]
    return ["outcome", *(header[i] for i in others)], joined


def names_a_qubit(name: Any) -> bool:
    return _QUBIT.fullmatch(str(name)) is not None
