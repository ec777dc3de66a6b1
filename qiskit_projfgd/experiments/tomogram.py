"""The decoded counts of one tomography, and the runs that are fitted to them."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..fitting.pipeline import Run, RunTarget
from ..fitting.stored_plan import StoredPlan
from ..measurements.counts import Measurements
from ..measurements.detector import Detector
from ..measurements.histograms import SparseHistogram
from ..measurements.labels import pack_words, unpack_words
from ..measurements.postselection import passing, share_kept, shots_of
from ..models.options import FitOptions
from ..stats.estimate import Estimate
from .apparatus import Apparatus, read_detector, read_preparations, setting_count
from .records import Calibration, Records

# The indices of the qubits that are not fitted: of their preparations, and of their bases.
Settings = tuple[tuple[int, ...], tuple[int, ...]]


@dataclass(frozen=True, eq=False)
class Tomogram:
    """Records, with all that their experiment says of them.

    Attributes:
        calibration: The readout error of the measured qubits, if it is to be in the model.
        calibrated_by: The same for all the tomograms that share that calibration.
    """

    records: Records
    apparatus: Apparatus
    options: FitOptions
    target: RunTarget = None
    plan: StoredPlan = field(default_factory=StoredPlan)
    calibration: Calibration | None = None
    calibrated_by: Hashable = None

    @property
    def inputs(self) -> int:
        """The number of prepared qubits."""
        return self.records.preparations.shape[1]

    @property
    def outputs(self) -> int:
        """The number of measured qubits."""
        return self.records.measurements.shape[1]

    def by_settings(self) -> Iterator[tuple[Settings, "Tomogram"]]:
        """A tomogram of the fitted qubits for each setting of those that are conditioned on.

        The outcomes of those qubits become the lowest of its conditional bits.
        """
        records, apparatus = self.records, self.apparatus
        if not apparatus.has_conditions:
            yield ((), ()), self
            return
        fixed = list(apparatus.conditional_preparation_indices)
        read = list(apparatus.conditional_measurement_indices)
        inputs = [place for place in range(self.inputs) if place not in fixed]
        outputs = [place for place in range(self.outputs) if place not in read]
        order = [*outputs, *read, *range(self.outputs, self.outputs + records.conditional_bits)]
        # The conditional qubits go last, where they still tell how many settings a basis has.
        fitted = Apparatus(
            apparatus.measurement_basis,
            [apparatus.measurement_qubits[place] for place in outputs + read],
            apparatus.preparation_basis,
            [apparatus.preparation_qubits[place] for place in inputs],
        )
        calibration = None if self.calibration is None else self.calibration.on(outputs)

        keys = np.hstack([records.preparations[:, fixed], records.measurements[:, read]])
        # The further inputs for a Clifford gate are too few to be conditioned on.
        is_usual = np.ones(len(keys), bool)
        if self.inputs:
            basis = apparatus.preparation_basis
            is_usual = records.preparations.max(axis=1) < setting_count(
                basis, apparatus.preparation_qubits[0]
            )
        for key in np.unique(keys[is_usual], axis=0).tolist():
            rows = np.flatnonzero(is_usual & (keys == key).all(axis=1))
            part = replace(
                records,
                preparations=records.preparations[rows][:, inputs],
                measurements=records.measurements[rows][:, outputs],
                histograms=[_reordered(records.histograms[row], order) for row in rows],
                conditional_bits=len(order) - len(outputs),
            )
            settings = tuple(key[: len(fixed)]), tuple(key[len(fixed) :])
            # The target and the plan are of all the qubits.
            yield settings, Tomogram(part, fitted, self.options, calibration=calibration)

    def share_of(self, values: Sequence[int]) -> float:
        """The share of the shots in which the conditional bits have these values."""
        histograms = self.records.histograms
        kept = passing(histograms, self.outputs, values)
        return float(shots_of(kept).sum() / shots_of(histograms).sum())

    def state_run(self, values: Sequence[int] = ()) -> Run:
        """The run of the state that goes with these values of the conditional bits.

        Raises:
            ValueError: If no shot has them.
        """
        kept = passing(self.records.histograms, self.outputs, values)
        acceptance = None
        if values:
            acceptance = Estimate(*share_kept(shots_of(kept), shots_of(self.records.histograms)))
        counts = self._measurements(kept, 0)
        return Run(counts, self.options, self.target, self.plan, acceptance, self.calibrated_by)

    def channel_run(self) -> Run:
        """Conditional maps add up to a channel, so they are one run with classical outputs."""
        classical = self.records.conditional_bits
        counts = self._measurements(self.records.histograms, classical)
        # A conditional map has no fidelity.
        target = None if classical else self.target
        return Run(replace(counts, classical_qubits=classical), self.options, target, self.plan)

    def _measurements(self, histograms: list[SparseHistogram], classical: int) -> Measurements:
        """These histograms, with the detector and the preparations that gave them."""
        records, apparatus = self.records, self.apparatus
        rows = np.flatnonzero(shots_of(histograms))
        preparations = sources = shots = None
        if self.inputs:
            distinct, sources = np.unique(records.preparations[rows], axis=0, return_inverse=True)
            sources = sources.reshape(-1)
            preparations = read_preparations(
                apparatus.preparation_basis, apparatus.preparation_qubits, distinct
            )
        if self.calibration is not None and not classical:
            shots = self.calibration.shots
        return Measurements.gather(
            self._detector(classical),
            np.pad(records.measurements[rows], ((0, 0), (0, classical))),
            [histograms[row] for row in rows],
            preparations=preparations,
            sources=sources,
            calibration=shots,
            batched=records.batched,
        )

    def _detector(self, classical: int) -> Detector:
        basis, qubits = self.apparatus.measurement_basis, self.apparatus.measurement_qubits
        settings = setting_count(basis, qubits[0])
        detector = read_detector(basis, qubits[: self.outputs], settings, classical)
        if self.calibration is None:
            return detector
        matrices = np.concatenate(
            [self.calibration.matrices, np.tile(np.eye(2), (classical, 1, 1))]
        )
        return Detector(detector.axes, matrices[:, None] @ detector.ideal.assignments)


def _reordered(histogram: SparseHistogram, order: Sequence[int]) -> SparseHistogram:
    bits = unpack_words(histogram.outcomes, len(order))
    return SparseHistogram(pack_words(bits[:, order]), histogram.counts)
