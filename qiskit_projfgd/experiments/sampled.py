"""What state and process tomography share: their checks, and the way from arguments to a plan."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import chain
from typing import Any, ClassVar

from qiskit import QuantumCircuit
from qiskit.providers import Backend
from qiskit_experiments.library.tomography.tomography_experiment import TomographyExperiment

from ..backends.costs import RunOptions
from ..backends.placement import Placement
from ..execution.memory import require_memory
from ..fitting.budget import check_effort
from ..models.options import FitOptions
from ..models.protocol import FitProblem
from ..models.registry import choose_model
from ..targets.target import as_target
from .analysis import ProjfgdAnalysis
from .apparatus import Apparatus, check_side
from .arguments import idle_wires_advice
from .circuits import Setup
from .ideal import Wiring
from .options import fit_options_of, is_projfgd
from .plan import Plan, Tomography, make_plan
from .signed_inputs import BasisIndices
from .storing import StoredExperiment

_STOCK_CIRCUITS = TomographyExperiment.circuits


class SampledTomography(TomographyExperiment, StoredExperiment):
    """A tomography experiment that runs a random subset of its circuits."""

    # Whether it is the part of a mitigated experiment that does the tomography.
    _mitigated: ClassVar[bool] = False
    # Whether it is a point of a sweep, which makes the plan of the run and announces its troubles.
    _is_point: ClassVar[bool] = False
    _task: Tomography
    _wiring = Wiring()
    _circuit_warnings: tuple[str, ...] = ()
    _drawn = False
    # The analysis's target, for as long as the task's own is that same state.
    _known_target: Any = None

    def _check_apparatus(self, circuit: object) -> None:
        """``circuit`` is the user's own, which may have a layout."""
        advice = idle_wires_advice(circuit, bool(self._prep_indices))
        if self.num_qubits != self._circuit.num_qubits:
            raise ValueError(
                f"physical_qubits must name one qubit for each of the circuit's "
                f"{self._circuit.num_qubits}, got {self.physical_qubits}."
                + (f" {advice}" if advice else "")
            )
        if advice and self.num_qubits in (len(self._meas_indices), len(self._prep_indices)):
            use = "measured" if len(self._meas_indices) == self.num_qubits else "prepared"
            self._circuit_warnings = (
                f"All {self.num_qubits} qubits will be {use}, most of them idle. {advice}",
            )
        check_side("measurement", self._meas_circ_basis)
        if self._prep_indices:
            check_side("preparation", self._prep_circ_basis)
        self._wiring = Wiring.of(circuit, self._prep_indices, self._meas_indices)
        self._announce([*self._circuit_warnings, self._wiring.note])

    def _start(self, options: FitOptions | None, **wishes: Any) -> None:
        """Make the first plan, which draws the bases. ``wishes`` are fields of `Tomography`."""
        check_effort(wishes["precision"], wishes["qpu_seconds"], "observables" not in wishes)
        given = self.experiment_options.basis_indices
        if given is not None and wishes["num_bases"] != "auto":
            raise ValueError(f"Give basis_indices or num_bases={wishes['num_bases']!r}, not both.")
        self._task = Tomography(self._setup(), options, mitigated=self._mitigated, **wishes)
        run = self._options_for()
        # A point needs only its bases yet, and those do not depend on the transpiled circuit.
        plan = self.plan_for(run, replace(self.placed(run), foreseen=not self._is_point))
        if plan.bases is not None:
            self.set_experiment_options(basis_indices=plan.bases)
        # From here on the experiment options hold the bases, and none stands for all.
        self._task, self._drawn = replace(self._task, num_bases="all"), given is None
        self._adopt(replace(plan, warnings=()) if self._is_point else plan)

    def _setup(self) -> Setup:
        return Setup(
            self.experiment_type,
            self._circuit,
            self.physical_qubits,
            self._prep_indices,
            self._meas_indices,
            self._prep_circ_basis,
            self._meas_circ_basis,
            self._cond_clbits,
            self.circuits,
            type(self).circuits is not _STOCK_CIRCUITS,
            self._certain_bases(),
        )

    def _certain_bases(self) -> BasisIndices:
        return []

    def _basis_indices(self) -> Iterable[tuple[Any, Any]]:
        further = self._setup().further_bases(self.experiment_options.basis_indices)
        return chain(super()._basis_indices(), further)

    @property
    def bases_as_options(self) -> dict[str, Any]:
        """The options by which an analysis would know its bases."""
        bases = self._meas_circ_basis, self._prep_circ_basis
        return dict(zip(("measurement_basis", "preparation_basis"), bases, strict=True))

    @property
    def written_circuit(self) -> QuantumCircuit:
        """The circuit before it is transpiled."""
        return self._circuit

    def placed(self, run: RunOptions) -> Placement:
        """The circuit on the backend of a run."""
        return self._setup().placed(run)

    def placements(self, backend: Backend | None = None) -> list[Placement]:
        """Where each state of the experiment is prepared, on its own backend or on this one."""
        return [self.placed(self._options_for(backend))]

    def metadata_under(self, plan: Plan) -> dict[str, Any]:
        """The metadata of this experiment, if a larger one runs it by this plan."""
        return {**self._metadata(), **plan.stored.as_metadata()}

    def _make_plan(self, run: RunOptions) -> Plan:
        return self.plan_for(run)

    def plan_for(self, run: RunOptions, placement: Placement | None = None, **changes: Any) -> Plan:
        """The plan, for a larger experiment too. ``changes`` replace fields of the task."""
        analysis, options = self.analysis, self._task.options
        ours = isinstance(analysis, ProjfgdAnalysis) and is_projfgd(analysis.options.fitter)
        if isinstance(analysis, ProjfgdAnalysis):
            options = fit_options_of(analysis.options) if ours else None
        if ours:
            Apparatus.of(analysis.options, {}).check()
        changes = {"bases": self.experiment_options.basis_indices, **changes}
        task = replace(self._task, setup=self._setup(), options=options, **changes)
        plan = make_plan(task, run, placement)
        if ours:
            self._check_fit(plan)
        messages = (*self._circuit_warnings, *plan.warnings)
        fitter = getattr(getattr(analysis, "options", None), "fitter", None)
        if fitter == "linear_inversion" and self._drawn and plan.bases is not None:
            messages += (
                f"linear_inversion needs all {self._task.setup.available} circuits, and this "
                f"experiment has {plan.num_bases}. Build it with num_bases='all'.",
            )
        return replace(plan, warnings=messages)

    def _check_fit(self, plan: Plan) -> None:
        """Refuse a fit that would fail only after the shots were spent."""
        analysis, apparatus = self.analysis, Apparatus.of(self.analysis.options, {})
        width = len(apparatus.measurement_qubits) - len(apparatus.conditional_measurement_indices)
        whole = width == len(self._meas_indices)
        chosen = plan.chosen
        if chosen is None or not (whole or self._prep_indices):
            chosen = choose_model(FitProblem(max(width, 1)), fit_options_of(analysis.options))
        chosen.model.check(max(width, 1) + len(self._prep_indices), chosen.options)
        target = None
        if whole or self._prep_indices:
            target = self._wiring.target_for(analysis.options.target, apparatus)
        if self._prep_indices:
            return
        if width <= analysis.options.max_dense_qubits:
            task = f"A dense state of {width} qubits"
            require_memory(16.0 * 4**width, task, "Lower the analysis option max_dense_qubits.")
        if target is not None:
            state = self._task.target
            if state is None or analysis.options.target is not self._known_target:
                state = as_target(target, width)
            chosen.model.check_target(state)

    def _could_be_own(self, metadata: dict[str, Any]) -> bool:
        widths = [len(metadata.get(name) or ()) for name in ("p_idx", "m_idx")]
        return widths == [len(self._prep_indices), len(self._meas_indices)]

    def _metadata(self) -> dict[str, Any]:
        wiring = self._wiring
        logical = {"logical_qubits": [wiring.inputs, wiring.outputs]} if wiring.outputs else {}
        return {**super()._metadata(), **logical}
