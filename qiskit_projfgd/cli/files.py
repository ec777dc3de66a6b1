"""The command's other files: targets, bases and readout matrices."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from zipfile import is_zipfile

import numpy as np
from qiskit import QuantumCircuit, qasm2, qasm3, qpy

from ..checks import checked_pairs
from ..files.sources import looks_like_json, parse_json, read_text
from ..files.spellings import is_label
from ..measurements.readout import DeviceReadout, Readout
from ..models.options import State, Target
from ..models.registry import load_state
from ..noise.result import NoiseFit
from ..targets.circuits import readings
from ..targets.target import as_target

_NPY = b"\x93NUMPY"
# Amplitudes that were typed to three digits miss a norm of 1 by less than this.
_ROUNDING = 5e-3


def read_target(name: str) -> Target:
    """A circuit or a state, from a file in any of the forms of a target."""
    with _reading(name, "OpenQASM 2 or 3, QPY, or a state vector as JSON, text or .npy"):
        target = _parse_target(Path(name))
        if isinstance(target, np.ndarray):
            if target.ndim == 1 and abs((norm := np.linalg.norm(target)) - 1) < _ROUNDING:
                target = target / norm
            return as_target(target, max(len(target) - 1, 0).bit_length())
        if isinstance(target, QuantumCircuit):
            readings(target, "target")
        return target


def read_gate(name: str) -> QuantumCircuit | np.ndarray:
    """The target of a process."""
    with _reading(name, "OpenQASM 2 or 3, QPY, or a unitary matrix as .npy"):
        target = _parse_target(Path(name))
        if not isinstance(target, QuantumCircuit) and np.ndim(target) != 2:  # type: ignore[arg-type]
            raise ValueError("it holds a state, and no gate")
        return target


def read_readout(name: str | None, qubits: Sequence[int] | None) -> Readout | None:
    """The matrices in a file, or those of these of its qubits."""
    if name is None:
        if qubits is not None:
            raise ValueError("--readout-qubits chooses among the matrices of --readout. Give both.")
        return None
    with _reading(
        name, "a 2x2 matrix for each qubit, as JSON or .npy, mthree's calibration or a noise fit"
    ):
        path = Path(name)
        if _signature(path) == _NPY:
            readout: Any = np.load(path, mmap_mode="r")
        elif is_zipfile(path):
            readout = NoiseFit.load(path)
        else:
            document = parse_json(read_text(path))
            readout = document.get("readout", document) if isinstance(document, dict) else document
        device = DeviceReadout.of(readout)
        if device is None and isinstance(readout, dict):
            raise ValueError(f"it has the keys {list(readout)!r:.80}, and no 'readout' or 'cals'")
        if qubits is not None:
            return (device or DeviceReadout(dict(enumerate(readout)))).on(qubits)
    return device or readout


def readout_warnings(readout: Readout | None) -> list[str]:
    """What the user must know of how the matrices were matched to the qubits."""
    message = readout.order_warning() if isinstance(readout, DeviceReadout) else None
    return [message] if message else []


def read_bases(name: str) -> list[str] | np.ndarray:
    """The labels, or the unitaries, in a file."""
    with _reading(
        name,
        "a label such as XZY on each line, or an .npy array of unitaries with the shape "
        "(settings, qubits, 2, 2)",
    ):
        path = Path(name)
        if _signature(path) == _NPY:
            unitaries = np.load(path)
            if unitaries.ndim != 4 or unitaries.shape[2:] != (2, 2):
                raise ValueError(f"its array has the shape {unitaries.shape}")
            return unitaries
        text = read_text(path)
        if looks_like_json(text):
            document = parse_json(text)
            labels = document["bases"] if isinstance(document, dict) else document
        else:
            labels = re.sub(r"#.*|[,;\"']", " ", text).split()
        for label in (label for label in labels if not is_label(label)):
            raise ValueError(f"{label!r:.60} is no label")
        return list(labels)


def read_coupling_map(name: str) -> list[tuple[int, int]]:
    """The pairs of qubits in a file."""
    with _reading(name, "pairs of qubits, as JSON, as .npy, or with one pair on each line"):
        path = Path(name)
        if _signature(path) == _NPY:
            return checked_pairs("the file", np.load(path).tolist())
        text = read_text(path)
        if looks_like_json(text):
            document = parse_json(text)
            return checked_pairs(
                "the file",
                document.get("coupling_map", document.get("edges"))
                if isinstance(document, dict)
                else document,
            )
        lines = (re.sub(r"#.*|[,;()]|(?<=\d)-", " ", line).split() for line in text.splitlines())
        return checked_pairs("the file", [list(map(int, line)) for line in lines if line])


@contextmanager
def _reading(name: str, expected: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # Qiskit's parsers have no common type of error.
        cause = str(error).strip("'\".") or "its syntax is wrong"
        raise ValueError(f"Cannot read {name}: {cause}. It must hold {expected}.") from error


def _signature(path: Path) -> bytes:
    if not path.is_file():
        raise FileNotFoundError("there is no such file")
    with path.open("rb") as file:
        return file.read(len(_NPY))


def _parse_target(path: Path) -> QuantumCircuit | State | np.ndarray:
    signature = _signature(path)
    if signature == _NPY:
        return np.squeeze(np.load(path, mmap_mode="r"))
    if signature.startswith(b"PK"):
        return load_state(path)
    if signature == b"QISKIT":
        with path.open("rb") as file:
            circuits = qpy.load(file)
        if len(circuits) != 1:
            raise ValueError(f"it holds {len(circuits)} circuits, and a target is one")
        return circuits[0]
    text = read_text(path)
    if re.search(r"\b(OPENQASM|qubit|qreg)\b.*;", text):
        return _parse_qasm(text, path.parent)
    if not looks_like_json(text):
        return _amplitudes(np.loadtxt(text.replace(",", " ").splitlines(), complex, ndmin=1))
    document = parse_json(text)
    if isinstance(document, dict):
        document = document.get("target", document.get("statevector"))
    if not isinstance(document, list):
        raise ValueError("it has no list of amplitudes, at the top or under the key 'target'")
    return _amplitudes(np.array(document, complex))


def _parse_qasm(text: str, folder: Path) -> QuantumCircuit:
    """A gate that the file defines means what the file says, whatever its name."""
    # Qiskit takes any gate called store for its own classical instruction, and crashes on it.
    text = re.sub(r"\bstore\b", "store_of_file", text)
    if not re.search(r"^\s*OPENQASM\s+2", text, re.MULTILINE):
        return qasm3.loads(text)
    defined = re.findall(r"\bgate\s+(\w+)", re.sub(r"//.*", "", text))
    known = [gate for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if gate.name not in defined]
    return qasm2.loads(text, include_path=[folder], custom_instructions=known)


def _amplitudes(numbers: np.ndarray) -> np.ndarray:
    """A vector from complex numbers, or from pairs of real and imaginary parts."""
    if numbers.ndim == 2 and numbers.shape[1] == 2 and not numbers.imag.any():
        return numbers @ [1, 1j]
    if numbers.ndim != 1:
        raise ValueError(f"its amplitudes have the shape {numbers.shape}")
    return numbers
