"""What the names of columns and keys mean."""

import re
from functools import lru_cache
from typing import Any

_NAMES = {
    "label": "basis bases setting settings pauli paulis paulistring paulistrings observable "
    "observables operator operators op measurement measurements measurementbasis measbasis "
    "measurementsetting basislabel paulilabel paulibasis label labels axis axes term",
    "outcome": "outcome outcomes bitstring bitstrings bits bit result results state key "
    "measurementoutcome output readout memory samples sample",
    "count": "count counts n hits events occurrences coincidences clicks tally histogram "
    "numcounts ncounts frequency frequencies freq measurementcounts",
    "probability": "probability probabilities prob probs p population populations percent "
    "measurementprobabilities",
    "value": "value values val expectation expectations expectationvalue expectationvalues "
    "expval expvals ev evs mean means average avg estimate",
    "stderr": "stderr stderrs stderror standarderror error errors err sigma std stds stddev "
    "standarddeviation se sem uncertainty",
    "variance": "variance variances var",
    "shots": "shots nshots numshots shotsperbasis totalshots totalcounts total repetitions",
    "width": "numqubits nqubits",
    "preparation": "preparation prep input inputstate preparedstate",
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
SINGLE_SHOTS = ("memory", "samples", "sample", "bitstrings", "outcomes")
AMOUNTS = ("count", "probability", "value")


def role(name: Any) -> str | None:
    """The meaning of a whole name, whatever its case, punctuation and unit."""
    return _role(name) if isinstance(name, str) and len(name) < 80 else None


@lru_cache(maxsize=1024)
def _role(name: str) -> str | None:
    return _ROLES.get("".join(_words(name)))


def qualified_role(name: Any) -> tuple[str, str | None]:
    """The qualifier and the meaning of a name such as ``raw_std_err`` or ``counts (raw)``."""
    words = _words(name) if isinstance(name, str) and len(name) < 80 else []
    if whole := _ROLES.get("".join(words)):
        return "", whole
    for cut in range(1, len(words)):
        for qualifier, rest in ((words[:cut], words[cut:]), (words[-cut:], words[:-cut])):
            if len(stem := "".join(rest)) > 2 and stem in _ROLES:
                return " ".join(qualifier), _ROLES[stem]
    return "", None


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())
