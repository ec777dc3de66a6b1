"""Checking the readout matrices that a user gives."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from ..checks import TomographyWarning


class Mitigator(Protocol):
    """What is used of a ``LocalReadoutMitigator``."""

    @property
    def qubits(self) -> Sequence[int]:
        """The physical qubits that it knows."""

    def assignment_matrix(self, qubits: list[int]) -> np.ndarray:
        """The matrix of P(read row | prepared column) on these qubits."""


class LearntReadout(Protocol):
    """What is used of a `NoiseFit`."""

    def _device_readout(self) -> "DeviceReadout": ...


Readout: TypeAlias = ArrayLike | Mitigator | LearntReadout | Mapping[str, Any]


@dataclass(frozen=True)
class DeviceReadout:
    """The matrices of some of a device's qubits, and the shots behind each of their columns."""

    matrices: Mapping[int, Any]
    shots: Mapping[int, ArrayLike] | None = None

    @classmethod
    def of(cls, readout: object) -> "DeviceReadout | None":
        """From a `NoiseFit`, from mthree's mitigator or its file, or from a list with gaps."""
        if hasattr(readout, "_device_readout"):
            return readout._device_readout()
        if isinstance(readout, DeviceReadout):
            return readout
        if isinstance(readout, Mapping):
            listed, shots = readout.get("cals"), readout.get("shots")
        else:
            listed = getattr(readout, "single_qubit_cals", readout)
            shots = getattr(readout, "cal_shots", None)
        if not isinstance(listed, list) or (
            listed is readout and all(m is not None for m in listed)
        ):
            return None
        matrices = {qubit: matrix for qubit, matrix in enumerate(listed) if matrix is not None}
        if not isinstance(shots, int | float) or shots < 1:
            return cls(matrices)
        return cls(matrices, dict.fromkeys(matrices, (shots, shots)))

    @property
    def qubits(self) -> Sequence[int]:
        """The qubits that were calibrated."""
        return list(self.matrices)

    def assignment_matrix(self, qubits: list[int]) -> np.ndarray:
        """The matrix of one qubit."""
        return self.matrices[qubits[0]]

    def on(self, qubits: Sequence[int]) -> "DeviceReadout":
        """For counts of these physical qubits, in this order."""
        for qubit in sorted(set(qubits) - self.matrices.keys()):
            raise ValueError(f"The qubit {qubit} was not calibrated. These were: {self.qubits}.")
        matrices = {place: self.matrices[qubit] for place, qubit in enumerate(qubits)}
        if self.shots is None:
            return DeviceReadout(matrices)
        return DeviceReadout(matrices, {place: self.shots[q] for place, q in enumerate(qubits)})

    def order_warning(self) -> str | None:
        """A warning for counts that do not name their qubits, unless these are the first ones."""
        if self.qubits == list(range(len(self.qubits))):
            return None
        return (
            f"The calibration is of the physical qubits {self.qubits}, and the counts do not say "
            "which they read. They are taken in this order, with the first as qubit 0. If that is "
            "wrong, so is the result: list the matrices in the right order, or use "
            "--readout-qubits."
        )


def calibration_shots(
    readout: Readout | None, read_qubits: Sequence[int] | None = None
) -> np.ndarray | None:
    """The shots behind each column of what `readout_matrices` gave, if the calibration says."""
    device = DeviceReadout.of(readout)
    if device is None or device.shots is None:
        return None
    return np.array([device.shots[qubit] for qubit in read_qubits or device.qubits], float)


def readout_matrices(
    readout: Readout | None, num_qubits: int, read_qubits: Sequence[int] | None = None
) -> np.ndarray | None:
    """One checked assignment matrix per qubit, from a list or a mitigator.

    ``read_qubits`` are the physical qubits that were read, if the data name them.
    """
    if readout is None:
        return None
    readout = DeviceReadout.of(readout) or readout
    if hasattr(readout, "assignment_matrix"):
        if "Correlated" in type(readout).__name__:
            raise TypeError("readout must be local to each qubit: use a LocalReadoutMitigator.")
        mitigator = cast(Mitigator, readout)
        order = _order(mitigator, num_qubits, read_qubits)
        readout = [mitigator.assignment_matrix([qubit]) for qubit in order]
    try:
        matrices = np.array(readout, dtype=float)
    except (TypeError, ValueError):
        matrices = np.zeros(())
    if matrices.shape != (num_qubits, 2, 2):
        given = f"shape {matrices.shape}" if matrices.ndim else f"{readout!r:.80}"
        raise ValueError(
            f"readout must be one 2x2 matrix for each of the {num_qubits} qubits, got {given}."
        )
    for qubit, matrix in enumerate(matrices):
        if not (matrix >= 0).all() or not np.allclose(matrix.sum(axis=0), 1, atol=1e-6):
            raise ValueError(
                f"readout[{qubit}] must hold P(read row | prepared column), so that its columns "
                f"sum to 1, got {matrix.tolist()}. Transpose it if its rows do."
            )
        if abs(np.linalg.det(matrix)) <= 1e-3:
            raise ValueError(f"readout[{qubit}] must tell 0 from 1, got {matrix.tolist()}.")
    return matrices / matrices.sum(axis=1, keepdims=True)


def _order(
    mitigator: Mitigator, num_qubits: int, read_qubits: Sequence[int] | None
) -> Sequence[int]:
    """The mitigator's own labels of the qubits that were read."""
    labels = [int(qubit) for qubit in mitigator.qubits]
    if read_qubits is not None and set(read_qubits) <= set(labels):
        return read_qubits
    if len(labels) != num_qubits:
        read = "the counts" if read_qubits is None else f"the run, which read {list(read_qubits)},"
        raise ValueError(
            f"readout must be one 2x2 matrix for each of the {num_qubits} qubits of {read} and it "
            f"has those of the qubits {labels!r:.200}. List the matrices of the qubits that were "
            "read, or name those qubits with --readout-qubits."
        )
    if read_qubits is not None:
        raise ValueError(
            f"The mitigator names the qubits {labels}, but the experiment read "
            f"{list(read_qubits)}. Calibrate the qubits that were read. If its matrices are of "
            "those, give them as a list, in the order that they were read."
        )
    message = mitigator.order_warning() if isinstance(mitigator, DeviceReadout) else None
    if message is not None:
        warnings.warn(message, TomographyWarning, stacklevel=2)
    return labels
