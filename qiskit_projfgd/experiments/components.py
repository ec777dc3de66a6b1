"""Fitting the states or channels in a set of records: one for each conditional outcome."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..fitting.pipeline import Run, ScoredFit, fit_channel, fit_state
from ..measurements.counts import Measurements
from ..measurements.histograms import SparseHistogram
from ..measurements.labels import pack_bits, pack_words, unpack_words
from ..models.options import FitOptions
from ..targets.channels import Channel
from ..targets.factors import MAX_DENSE_QUBITS
from .records import Apparatus, Records, read_detector, read_preparations, setting_count


@dataclass(frozen=True, eq=False)
class Component:
    """The state or the map that goes with one conditional outcome.

    Attributes:
        probability: The chance of the outcome.
        inputs: The number of input qubits.
        outputs: The number of output qubits.
        scored: The fit and its fidelity. None if the outcome never occurred or no qubit is left.
        block: For a conditional map, its part of the jointly fitted Choi matrix.
        conditions: The stock analysis's ``conditional_*`` metadata.
    """

    probability: float
    inputs: int
    outputs: int
    scored: ScoredFit | None = None
    block: np.ndarray | None = None
    conditions: dict[str, Any] = field(default_factory=dict)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to distrust its fit."""
        return () if self.scored is None else self.scored.warnings

    @property
    def channel(self) -> Channel | None:
        """The fitted channel, or None for a state."""
        return None if self.scored is None else getattr(self.scored.fit, "channel", None)

    def matrix(self) -> np.ndarray:
        """The density or Choi matrix, scaled to the full trace unless it is zero."""
        if self.block is not None:
            return self.block / self.probability if self.probability > 1e-10 else self.block
        if self.channel is not None:
            return self.channel.choi()
        if self.scored is not None:
            return self.scored.fit.state.to_density_matrix().data
        return np.eye(1 << self.outputs, dtype=complex) * (self.probability > 0)

    def metadata(self) -> dict[str, Any]:
        """What a fit says of itself, in types that JSON can store."""
        if self.scored is None:
            return {"warnings": []}
        fit = self.scored.fit
        return {
            **({} if self.inputs else {"model": self.scored.chosen.model.name}),
            "rank": fit.rank,
            "iterations": len(fit.descent.losses) - 1,
            "stop_reason": fit.descent.reason,
            "eigenvalue_correction": fit.correction,
            "warnings": list(self.warnings),
        }


def fit_components(
    records: Records,
    apparatus: Apparatus,
    options: FitOptions,
    target: Any = None,
    plan: Mapping[str, Any] | None = None,
) -> list[Component]:
    """The components in the stock order."""
    apparatus.check()
    width = records.measurements.shape[1]
    read = list(apparatus.conditional_measurement_indices)
    fixed = list(apparatus.conditional_preparation_indices)
    outputs = [i for i in range(width) if i not in read]
    inputs = [i for i in range(records.preparations.shape[1]) if i not in fixed]
    # Every conditional bit moves above the qubits that are fitted.
    order = outputs + read + list(range(width, width + records.conditional_bits))
    histograms = [_reorder(histogram, order) for histogram in records.histograms]
    keys = np.hstack([records.preparations[:, fixed], records.measurements[:, read]])
    components = []
    for key in np.unique(keys, axis=0):
        rows = np.flatnonzero((keys == key).all(axis=1))
        own = replace(
            records,
            preparations=records.preparations[rows][:, inputs],
            measurements=records.measurements[rows][:, outputs],
            histograms=[histograms[row] for row in rows],
            conditional_bits=len(order) - len(outputs),
        )
        group = Group(own, apparatus, inputs, outputs)
        fitted = (
            group.maps(options, target) if inputs else group.states(options, target, plan or {})
        )
        for outcome, component in enumerate(fitted):
            labels = component.conditions
            if records.conditional_bits:
                labels["conditional_circuit_outcome"] = outcome >> len(read)
            if read:
                labels["conditional_measurement_outcome"] = outcome % (1 << len(read))
                labels["conditional_measurement_index"] = tuple(key[len(fixed) :].tolist())
            if fixed:
                labels["conditional_preparation_index"] = tuple(key[: len(fixed)].tolist())
            components.append(component)
    return sorted(components, key=lambda c: c.conditions.get("conditional_circuit_outcome", 0))


@dataclass(frozen=True, eq=False)
class Group:
    """The circuits that share their conditional settings, and the positions of their qubits."""

    records: Records
    apparatus: Apparatus
    inputs: list[int]
    outputs: list[int]

    def states(
        self, options: FitOptions, target: Any, plan: Mapping[str, Any]
    ) -> Iterator[Component]:
        """One state for each outcome of the conditional bits."""
        width, classical = len(self.outputs), self.records.conditional_bits
        total = sum(histogram.counts.sum() for histogram in self.records.histograms)
        for outcome in range(1 << classical):
            parts = [_given(part, outcome, width, classical) for part in self.records.histograms]
            shots, result = sum(part.counts.sum() for part in parts), None
            if shots and width:
                counts = self.measurements(parts)
                # A rare outcome of a wide state may have too few shots for any fit.
                blind = counts.is_blind and width > MAX_DENSE_QUBITS
                result = (
                    None if classical and blind else fit_state(Run(counts, options, target, plan))
                )
            yield Component(float(shots / total), 0, width, result)

    def maps(self, options: FitOptions, target: Channel | None) -> Iterator[Component]:
        """Conditional maps add up to a channel, so fit them as one with classical outputs."""
        classical, widths = self.records.conditional_bits, (len(self.inputs), len(self.outputs))
        counts = self.measurements(self.records.histograms, classical)
        scored = fit_channel(replace(counts, classical_qubits=classical), options, target)
        whole = Component(1.0, *widths, scored)
        if not classical:
            yield whole
            return
        shape = (1 << widths[0], 1 << classical, 1 << widths[1])
        joint = whole.matrix().reshape(shape * 2)
        for outcome in range(shape[1]):
            block = joint[:, outcome, :, :, outcome, :].reshape(1 << sum(widths), -1)
            yield Component(float(block.trace().real / shape[0]), *widths, scored, block)

    def measurements(self, histograms: list[SparseHistogram], classical: int = 0) -> Measurements:
        """These histograms, with the detector and the preparations that gave them."""
        records, apparatus = self.records, self.apparatus
        rows = [row for row, histogram in enumerate(histograms) if histogram.counts.any()]
        basis, qubits = apparatus.measurement_basis, apparatus.measurement_qubits
        kept, calibration = [qubits[i] for i in self.outputs], apparatus.calibration
        preparations = sources = None
        if self.inputs:
            prepared = [apparatus.preparation_qubits[i] for i in self.inputs]
            distinct, sources = np.unique(records.preparations[rows], axis=0, return_inverse=True)
            preparations = read_preparations(apparatus.preparation_basis, prepared, distinct)
        return Measurements.gather(
            read_detector(basis, kept, setting_count(basis, qubits[0]), classical),
            np.pad(records.measurements[rows], ((0, 0), (0, classical))),
            [histograms[row] for row in rows],
            preparations=preparations,
            sources=None if sources is None else sources.reshape(-1),
            calibration=None if calibration is None or classical else calibration[self.outputs],
            batched=records.batched,
        )


def _reorder(histogram: SparseHistogram, order: Sequence[int]) -> SparseHistogram:
    if list(order) == sorted(order):
        return histogram
    bits = unpack_words(histogram.outcomes, len(order))
    return SparseHistogram(pack_words(bits[:, order]), histogram.counts)


def _given(histogram: SparseHistogram, outcome: int, width: int, classical: int) -> SparseHistogram:
    if not classical:
        return histogram
    bits = unpack_words(histogram.outcomes, width + classical)
    chosen = pack_bits(bits[:, width:]) == outcome
    return SparseHistogram(pack_words(bits[chosen, :width]), histogram.counts[chosen])
