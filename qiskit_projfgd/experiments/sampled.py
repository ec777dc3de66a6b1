"""What state and process tomography share: drawn circuits, built fast and checked early."""

import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress
from math import prod
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.providers import Backend
from qiskit.transpiler import TranspilerError
from qiskit_experiments.framework import BaseAnalysis, Options
from qiskit_experiments.library.tomography.basis import (
    LocalMeasurementBasis,
    LocalPreparationBasis,
)
from qiskit_experiments.library.tomography.tomography_experiment import TomographyExperiment

from ..backends.placement import Placement, is_device, missing_qubits, placement_of
from ..backends.provenance import fingerprint
from ..backends.transpiling import Template, Transpiler, setting_layers
from ..checks import TomographyWarning, check_choice
from ..planning.bases import check_count
from ..planning.plan import Plan
from ..targets.target import Edge
from .analysis import ProjfgdAnalysis
from .arguments.circuits import idle_wires_advice
from .arguments.targets import Wiring
from .base import CheckedExperiment
from .composites import check_enclosing_run
from .fitter import is_projfgd
from .reading.local_bases import check_side

_MAX_CIRCUITS = 3**12
_STOCK_CIRCUITS = TomographyExperiment.circuits


class SampledTomography(TomographyExperiment, CheckedExperiment):
    """A tomography experiment that runs a random subset of its circuits."""

    _drawn = False
    _wiring = Wiring()
    _circuit_warnings: tuple[str, ...] = ()
    _followed_plan: Plan | None = None

    def _check_apparatus(self, circuit: object) -> None:
        """``circuit`` is the user's own, which may have a layout."""
        advice = idle_wires_advice(circuit)
        if self.num_qubits != self._circuit.num_qubits:
            raise ValueError(
                f"physical_qubits must name one qubit for each of the circuit's "
                f"{self._circuit.num_qubits}, got {self.physical_qubits}."
                + (f" {advice}" if advice else "")
            )
        if len(self._meas_indices) == self.num_qubits and advice:
            self._circuit_warnings = (
                f"All {self.num_qubits} qubits will be measured, most of them idle. {advice}",
            )
            self._announce(self._circuit_warnings)
        check_side("measurement", self._meas_circ_basis)
        if self._prep_indices:
            check_side("preparation", self._prep_circ_basis)
        self._wiring = Wiring.of(circuit, self._prep_indices, self._meas_indices)
        if self._wiring.note:
            warnings.warn(self._wiring.note, TomographyWarning, stacklevel=3)

    def _choose_circuits(self, num_bases: int | str, fitter: object, seed: int | None) -> None:
        self._check_fit()
        given = self.experiment_options.basis_indices
        if given is not None and num_bases != "auto":
            raise ValueError(f"Give basis_indices or num_bases={num_bases!r}, not both.")
        if given is not None:
            self._set_circuits(given)
            return
        available = prod(self._shape())
        if isinstance(num_bases, str):
            check_choice("num_bases", num_bases, ("auto", "all"))
            sampled = num_bases == "auto" and is_projfgd(fitter)
            count = min(self._default_count(), available) if sampled else available
        else:
            check_count("num_bases", count := num_bases, available)
        if count > _MAX_CIRCUITS:
            raise ValueError(
                f"num_bases={num_bases!r} with fitter={fitter!r} means {count:,} circuits, above "
                f"the limit of {_MAX_CIRCUITS:,}. Use fitter='projfgd' and num_bases='auto'."
            )
        if count < available:
            drawn, split = self._draw(count, np.random.default_rng(seed)), len(self._prep_indices)
            self._set_circuits((row[:split], row[split:]) for row in drawn.tolist())
            self._drawn = True

    def _default_count(self) -> int:
        raise NotImplementedError

    def _draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Rows of preparation indices followed by measurement indices."""
        raise NotImplementedError

    def _check_size_and_target(self, analysis: ProjfgdAnalysis) -> None:
        raise NotImplementedError

    def _check_fit(self) -> None:
        analysis = self.analysis
        if isinstance(analysis, ProjfgdAnalysis) and is_projfgd(analysis.options.fitter):
            analysis.apparatus({}).check()
            self._check_size_and_target(analysis)

    def _shape(self) -> tuple[int, ...]:
        shape = tuple(self._meas_circ_basis.index_shape(self._meas_physical_qubits))
        if not self._prep_indices:
            return shape
        return tuple(self._prep_circ_basis.index_shape(self._prep_physical_qubits)) + shape

    def _set_circuits(self, pairs: Iterable[tuple[Any, Any]] | None) -> None:
        if pairs is None:
            self.set_experiment_options(basis_indices=None)
            return
        # Plain integers, because JSON would turn NumPy's into floats.
        listed = [(list(map(int, before)), list(map(int, after))) for before, after in pairs]
        shape = self._shape()
        for before, after in listed:
            row = before + after
            sized = (len(before), len(row)) == (len(self._prep_indices), len(shape))
            if not sized or not all(0 <= i < size for i, size in zip(row, shape, strict=True)):
                raise ValueError(
                    f"basis_indices must have one index per qubit, below {shape}, got {row}."
                )
        if not listed:
            raise ValueError("basis_indices is empty: give at least one basis.")
        self.set_experiment_options(basis_indices=listed)

    def _count(self) -> int:
        given = self.experiment_options.basis_indices
        return prod(self._shape()) if given is None else len(given)

    def _distinct_count(self) -> int:
        given = self.experiment_options.basis_indices
        return self._count() if given is None else len({(*(p or ()), *m) for p, m in given})

    def _tomography_analysis(self) -> BaseAnalysis | None:
        return self.analysis

    def _provenance(self) -> dict[str, Any]:
        bases = [
            getattr(basis, "name", "") for basis in (self._meas_circ_basis, self._prep_circ_basis)
        ]
        qubits = (self.physical_qubits, self._prep_indices, self._meas_indices, self._cond_clbits)
        details = [list(map(int, listed or ())) for listed in qubits]
        return {
            "experiment": fingerprint(self._circuit, bases, details),
            "circuits": self._distinct_count(),
        }

    def _could_be_own(self, metadata: dict[str, Any]) -> bool:
        widths = [len(metadata.get(name) or ()) for name in ("p_idx", "m_idx")]
        return widths == [len(self._prep_indices), len(self._meas_indices)]

    def _metadata(self) -> dict[str, Any]:
        wiring = self._wiring
        logical = {"logical_qubits": [wiring.inputs, wiring.outputs]} if wiring.outputs else {}
        plan = self._followed_plan or self._plan(None, self._shots(self.backend, None))
        return {
            **super()._metadata(),
            "num_circuits": self._distinct_count(),
            "plan": plan.as_metadata(),
            **logical,
        }

    def _finalize(self) -> None:
        self._check_fit()
        check_enclosing_run(CheckedExperiment)
        if (message := missing_qubits(self.backend, self.physical_qubits)) is not None:
            raise TranspilerError(message)
        self._followed_plan = self._plan(self.backend, self._shots(self.backend, None))
        self._announce(self._followed_plan.warnings)
        self._prepare_fit()
        fitter = getattr(getattr(self.analysis, "options", None), "fitter", None)
        if fitter == "linear_inversion" and self._drawn:
            self._warn_if_incomplete_for_inversion()

    def _warn_if_incomplete_for_inversion(self) -> None:
        count, available = self._distinct_count(), prod(self._shape())
        if count < available:
            warnings.warn(
                f"linear_inversion needs all {available} circuits, and this experiment "
                f"has {count}. Build it with num_bases='all'.",
                TomographyWarning,
                stacklevel=3,
            )

    def _fit_options(self) -> Options | None:
        """The checked options of the fit, or None if another fitter, or none, will run."""
        analysis = self.analysis
        ours = isinstance(analysis, ProjfgdAnalysis) and is_projfgd(analysis.options.fitter)
        return analysis.fit_options() if ours else None

    def _prepare_fit(self) -> None:
        """Start any work that can be done while the jobs run."""
        raise NotImplementedError

    def _plan_fit(self, shots: int) -> tuple[str | None, Sequence[Edge] | None, list[str | None]]:
        """The model's name, the pairs that the gates join, and the warnings about the fit."""
        raise NotImplementedError

    def _plan(self, backend: Backend | None, shots: int) -> Plan:
        model, edges, messages = self._plan_fit(shots)
        read, swaps, on_device = self._placement(backend)
        warned = (*self._circuit_warnings, *on_device, *filter(None, messages))
        return Plan(model, edges, self._count(), shots, read, swaps, warned)

    def _placement(self, backend: Backend | None) -> Placement:
        listed = [int(qubit) for qubit in self._meas_physical_qubits]
        if (message := missing_qubits(backend, self.physical_qubits)) is not None:
            return Placement(listed, warnings=(message,))
        # What cannot be transpiled yet may be once the options are set, or else fails in the run.
        with suppress(QiskitError):
            if is_device(backend):
                return placement_of(
                    backend, self._circuit, listed, self._template(self._transpiler(backend))
                )
        return Placement(listed)

    def _transpiler(self, backend: Backend | None = None) -> Transpiler:
        return Transpiler(
            backend or self.backend, dict(self.transpile_options), max(self.physical_qubits) + 1
        )

    def _template(self, transpiler: Transpiler) -> Template:
        return Template.transpile(
            self._circuit, self._prep_indices, self._meas_indices, self.physical_qubits, transpiler
        )

    def _transpiled_circuits(self) -> list[QuantumCircuit]:
        transpiler = self._transpiler()
        local = isinstance(self._meas_circ_basis, LocalMeasurementBasis) and isinstance(
            self._prep_circ_basis, LocalPreparationBasis | None
        )
        # A schedule depends on each circuit's own gates, and a subclass may have other circuits.
        plain = type(self).circuits is _STOCK_CIRCUITS and not self.transpile_options.get(
            "scheduling_method"
        )
        if not (local and plain and (template := self._template(transpiler)).sound):
            return transpiler(self.circuits(), self.physical_qubits)
        layers = setting_layers(self._meas_circ_basis, self._meas_physical_qubits)
        readouts = template.rotations(layers, template.readout_qubits, transpiler)
        inputs = []
        if self._prep_indices:
            layers = setting_layers(self._prep_circ_basis, self._prep_physical_qubits)
            inputs = template.rotations(layers, self._prep_physical_qubits, transpiler)
        first = self._circuit.num_clbits
        clbits = list(range(first, first + len(self._meas_indices)))
        shared = {**self._circuit.metadata, "clbits": clbits, "cond_clbits": self._cond_clbits}
        circuits = []
        for before, after in self._basis_indices():
            circuit = template.assemble(
                (inputs[setting][qubit] for qubit, setting in enumerate(before or ())),
                (readouts[setting][qubit] for qubit, setting in enumerate(after)),
                f"{self.experiment_type}_{after}" + (f"_{before}" if before else ""),
            )
            circuit.metadata = {**shared, "m_idx": [int(i) for i in after]}
            if before:
                circuit.metadata["p_idx"] = [int(i) for i in before]
            circuits.append(circuit)
        return circuits
