"""The ways in which people write labels, outcomes and the names of columns."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from ..checks import MAX_WIDTH
from ..execution.memory import require_memory
from .entries import RawHistogram, option

# The names of each role, best first. Those after the bar often mean something else.
_NAMES = {
    "label": "basis bases setting settings pauli paulis paulistring paulistrings observable "
    "observables operator operators measurement measurements measurementbasis measbasis "
    "measurementsetting basislabel paulilabel paulibasis | op label labels axis axes term",
    "outcome": "outcome outcomes bitstring bitstrings measurementoutcome bits | bit result results "
    "memory readout output key samples sample state",
    "count": "count counts measurementcounts numcounts ncounts histogram tally occurrences "
    "coincidences hits clicks | events n frequency frequencies freq",
    "probability": "probability probabilities measurementprobabilities prob probs | population "
    "populations percent p",
    "value": "expectationvalue expectationvalues expectation expectations expval expvals ev evs | "
    "value values val mean means average avg estimate",
    "stderr": "stderr stderrs stderror standarderror sem se uncertainty | error errors err std "
    "stds stddev standarddeviation sigma",
    "variance": "variance variances | var",
    "shots": "shots nshots numshots shotsperbasis totalshots totalcounts | total repetitions",
    "width": "numqubits nqubits",
    "preparation": "preparation prep inputstate preparedstate | input",
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split() if name != "|"}
_RANKS = {name: rank for rank, name in enumerate(_ROLES)}
_VAGUE = {name for names in _NAMES.values() for name in names.partition("|")[2].split()}
SINGLE_SHOTS = ("memory", "samples", "sample", "bitstrings", "outcomes")
AMOUNTS = ("count", "probability", "value")


class Reserved(str):
    """A heading or a key that the user named to tell states apart. It has no other role."""


def role(name: object) -> str | None:
    """The meaning of a listed name, whatever its case and punctuation."""
    return _ROLES.get(_plain(name))


def rank(name: object) -> int:
    """Of the names that have one role, the best has the lowest rank."""
    return _RANKS[_plain(name)]


def ranked(names: Sequence[Any], wanted: str) -> list[int]:
    """The places of the names that have this role, the best first."""
    places = [place for place, name in enumerate(names) if role(name) == wanted]
    return sorted(places, key=lambda place: rank(names[place]))


def is_vague(name: object) -> bool:
    """Whether a listed name often means something else, as n does."""
    return _plain(name) in _VAGUE


def same_name(first: str, second: str) -> bool:
    """Whether two names differ only in their case and the space around them."""
    return first.strip().casefold() == second.strip().casefold()


def qualified_role(name: object) -> tuple[str, str | None]:
    """The other words and the role of a name such as ``raw_std_err``, for one that was chosen."""
    words = _words(name) if isinstance(name, str) and len(name) < 80 else []
    for cut in range(len(words)):
        for qualifier, rest in (
            (words[:cut], words[cut:]),
            (words[len(words) - cut :], words[: len(words) - cut]),
        ):
            if "".join(rest) in _ROLES:
                return " ".join(qualifier), _ROLES["".join(rest)]
    return "", None


def _plain(name: object) -> str:
    usable = isinstance(name, str) and not isinstance(name, Reserved) and len(name) < 80
    return _joined(name) if usable else ""


@lru_cache(maxsize=1024)
def _joined(name: str) -> str:
    return "".join(_words(name))


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())


_PUNCTUATION = str.maketrans("", "", " \t\xa0_,*@⊗()[]<>⟨⟩|'\"=")
_DENSE = re.compile(r"[IXYZ]+(?:-[IXYZ]+)*")
_SPARSE = re.compile(r"(?:[IXYZ]\d{1,6})+")
_LETTER_AND_QUBIT = re.compile(r"([IXYZ])(\d+)")
# pyQuil writes a setting as "input state→(1+0j)*X0Z1".
_SETTING = re.compile(r"(.*)(?:→|->)(?:\((-?)1\+0J\)\*)?(.*)", re.DOTALL)
# PennyLane writes "X(0) @ Z(1)", and once wrote "PauliX(wires=[0])".
_PENNYLANE = re.compile(r"(?:PAULI)?(IDENTITY|[IXYZ])\((?:WIRES=)?\[?(\d{1,6})?]?\)")
_DASHED_BITS = re.compile(r"[01](?:-[01])+")
_HEXADECIMAL = re.compile(r"0x[0-9a-f]+")
_COLUMN_PREFIX = re.compile(r"(?:p|n|c|counts?|prob|probability|outcome)(?=\d)")
# A spreadsheet rounds a longer number, and so loses bits.
_SPREADSHEET_DIGITS = 15


def _split_label(raw: object) -> tuple[str, int, str]:
    """The input state, the sign and the letters."""
    if isinstance(raw, list) and all(isinstance(letter, str) for letter in raw):
        raw = "".join(raw)
    text, prepared, sign = raw.strip().upper() if isinstance(raw, str) else "", "", ""
    if "(" in text:
        text = _PENNYLANE.sub(lambda m: m[1][0] + (m[2] or ""), text.removeprefix("EXPVAL"))
    setting = _SETTING.fullmatch(text)
    if setting:
        prepared, sign, text = setting.groups("")
    if text[:1] in ("+", "-", "−"):
        if text[0] != "+":
            sign = "" if sign else "-"
        text = text[1:]
    return prepared, -1 if sign else 1, text.translate(_PUNCTUATION)


def is_label(raw: object) -> bool:
    """Whether this spells a Pauli or a basis."""
    if isinstance(raw, Reserved):
        return False
    letters = _split_label(raw)[2]
    return bool(_DENSE.fullmatch(letters) or _SPARSE.fullmatch(letters))


def label_width(raw: object) -> int:
    """The letters in a label, or 0 for anything else."""
    return len(re.findall("[IXYZ]", _split_label(raw)[2])) if is_label(raw) else 0


def read_labels(
    raws: Sequence[Any], places: Sequence[str], reverse: bool, width: int | None
) -> tuple[list[str], list[int]]:
    """Labels of one length with qubit 0 rightmost, and their signs."""
    if width is not None and not 0 <= width <= MAX_WIDTH:
        raise ValueError(
            f"it says that it has {width:,} qubits. Correct that number, or remove it."
        )
    inputs, signs, texts = zip(*map(_split_label, raws), strict=True)
    if len(set(inputs)) > 1:
        raise ValueError("the settings prepare different input states. Keep those of one state.")
    sparse = bool(_SPARSE.fullmatch(next((text for text in texts if text != "I"), "")))
    for raw, text, place in zip(raws, texts, places, strict=True):
        if not (_SPARSE if sparse else _DENSE).fullmatch(text) and text != "I":
            example = "'X0 Z2', as the others do" if sparse else "'XZY'"
            raise ValueError(
                f"{place}: {raw!r:.60} is not a Pauli label. Use the letters X, Y, Z and I in "
                f"the form {example}."
            )
    if sparse:
        return _expand(texts, places, width), list(signs)
    labels = [text.replace("-", "")[:: -1 if reverse else 1] for text in texts]
    for raw, label, place in zip(raws, labels, places, strict=True):
        if len(label) != (width or len(labels[0])):
            raise ValueError(
                f"{place}: every label must have {width or len(labels[0])} letters, one for each "
                f"of the qubits, got {raw!r:.60}."
            )
    return labels, list(signs)


def _expand(texts: Sequence[str], places: Sequence[str], width: int | None) -> list[str]:
    """Labels from letters with qubit numbers. The qubits that occur keep their order."""
    terms = [[(int(q), letter) for letter, q in _LETTER_AND_QUBIT.findall(text)] for text in texts]
    qubits = sorted({qubit for term in terms for qubit, _ in term})
    require_memory(
        2.0 * len(texts) * (width or len(qubits)),
        "Spelling out the labels",
        "Check the number of qubits.",
    )
    if width and qubits[-1] < width:
        qubits = list(range(width))
    labels = []
    for term, text, place in zip(terms, texts, places, strict=True):
        letters = dict(term)
        if len(letters) < len(term):
            raise ValueError(f"{place}: {text!r:.60} must name each qubit once.")
        labels.append("".join(letters.get(qubit, "I") for qubit in reversed(qubits)))
    return labels


def plain_outcome(raw: Any) -> str | None:
    """The digits of an outcome, or ``0x`` and its hexadecimal digits."""
    if isinstance(raw, str):
        if raw.isascii() and raw.isdigit():
            return raw
    elif isinstance(raw, list):
        return "".join(map(str, raw)) if raw and all(bit in (0, 1) for bit in raw) else None
    elif type(raw) not in (int, float) or not 0 <= raw < 10**_SPREADSHEET_DIGITS:
        return None
    text = str(raw).strip().lower()
    if _DASHED_BITS.fullmatch(text):
        return text.replace("-", "")
    text = text.removesuffix(".0").translate(_PUNCTUATION).removeprefix("0b")
    return text if (text.isascii() and text.isdigit()) or _HEXADECIMAL.fullmatch(text) else None


def column_outcome(name: object) -> str | None:
    """The outcome in a heading such as ``011`` or ``P(011)``."""
    if isinstance(name, Reserved):
        return None
    if isinstance(name, str):
        name = _COLUMN_PREFIX.sub("", name.lower().translate(_PUNCTUATION), 1)
    return plain_outcome(name)


def read_outcomes(histograms: Sequence[RawHistogram], width: int, base: str) -> dict[str, str]:
    """The bitstring for each plain outcome. One reading must suit the whole file."""
    keys = dict.fromkeys(key for histogram in histograms for key in histogram.outcomes or ())
    digits = [key for key in keys if key[:2] != "0x"]
    if base == "auto":
        base = _infer_base(digits, width, len(histograms))
    bitstrings = {}
    for key in keys:
        if base == "bits" and len(key) == width and not key.strip("01"):
            bitstrings[key] = key
        elif (number := _number(key, base, width)) is not None:
            bitstrings[key] = f"{number:0{width}b}"
        else:
            histogram = next(h for h in histograms if key in (h.outcomes or ()))
            place = histogram.locate((histogram.outcomes or []).index(key))
            if base != "decimal" and len(key) == width and not key.strip("012"):
                raise ValueError(
                    f"{place}: a 2 marks leakage out of the qubit, which is not modelled. Drop "
                    "those shots and report their share, or count each 2 as a 1."
                )
            wanted = f"numbers below 2^{width}" if base == "decimal" else f"{width} bits"
            raise ValueError(
                f"{place}: the outcomes of "
                f"{width} qubits must be {wanted}. If this file spells them otherwise, say so "
                f"with {option('outcomes', 'binary|decimal')}."
            )
    return bitstrings


def _number(key: str, base: str, width: int) -> int | None:
    if key[:2] == "0x":
        number = int(key, 16)
    elif base == "decimal" and len(key) <= min(width, 4000):
        number = int(key)
    elif base == "binary" and len(key) <= width and not key.strip("01"):
        number = int(key, 2)
    else:
        return None
    return number if number < 1 << width else None


def _infer_base(keys: list[str], width: int, histograms: int) -> str:
    """``bits`` is binary with every leading zero, and ``binary`` may lack them."""
    binary = [key for key in keys if not key.strip("01")]
    padded = any(len(key) > 1 and key[0] == "0" for key in binary)
    if padded or sum(len(key) == width for key in binary) == len(keys):
        return "bits"
    as_binary = sum(len(key) <= width for key in binary)
    as_decimal = sum(_number(key, "decimal", width) is not None for key in keys)
    if as_binary == as_decimal == len(keys) and (histograms > 1 or max(map(len, keys)) > 1):
        raise ValueError(
            f"outcomes such as {max(keys, key=len)!r} on {width} qubits could be decimal numbers, "
            "or bits without their leading zeros. Say which with "
            f"{option('outcomes', 'binary|decimal')}."
        )
    return "binary" if as_binary >= as_decimal else "decimal"
