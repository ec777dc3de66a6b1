"""Process tomography. Stored experiments name the class by this module."""

from collections.abc import Sequence
from typing import Any

from qiskit.circuit import Clbit
from qiskit.providers import Backend
from qiskit_experiments.framework import BaseAnalysis
from qiskit_experiments.library import tomography as stock
from qiskit_experiments.library.tomography.basis import (
    MeasurementBasis,
    PauliMeasurementBasis,
    PreparationBasis,
)

from ..backends.providers import ChannelTarget, Circuit, Fitter, checked_backend
from ..models.options import FitOptions, ModelName, Rank
from ..models.protocol import FitProblem
from ..models.registry import choose_model
from ..targets.channels import Channel, as_channel
from .analysis import ProcessTomographyAnalysis
from .apparatus import Apparatus
from .arguments import checked_circuit, configure, is_default, listed, own_analysis
from .ideal import default_target, given_channel, stock_channel
from .options import is_projfgd
from .sampled import SampledTomography
from .signed_inputs import BasisIndices, DefaultPreparationBasis, certain_circuits

_MEASUREMENTS, _PREPARATIONS = PauliMeasurementBasis(), DefaultPreparationBasis()


class ProcessTomography(stock.ProcessTomography, SampledTomography):
    """Process tomography from a sample of the (preparation, measurement) pairs.

    The positional arguments are those of the built-in `ProcessTomography`, and the keywords are
    those of `StateTomography`. Here `num_bases` counts pairs, and `"auto"` is all of them up to
    2 qubits and 75 · 2^n above that. For a Clifford gate on 2 or 3 qubits, a few more circuits
    prepare |−⟩ and |l⟩, which makes its error bar about ten times narrower. `rank` is the number
    of Kraus operators. The model is always low rank, and `precision` is that of the process
    fidelity.
    It raises what `StateTomography` does.

    Examples:
        >>> from qiskit.circuit.library import CYGate
        >>> from qiskit_aer import AerSimulator
        >>> data = ProcessTomography(CYGate(), AerSimulator()).run(seed_simulator=1)
        >>> bool(data.analysis_results("state", dataframe=True).iloc[0].value.is_cptp())
        True
    """

    _usual_count: int | None = None

    def __init__(
        self,
        circuit: Circuit,
        backend: Backend | None = None,
        physical_qubits: Sequence[int] | None = None,
        measurement_basis: MeasurementBasis = _MEASUREMENTS,
        measurement_indices: Sequence[int] | None = None,
        preparation_basis: PreparationBasis = _PREPARATIONS,
        preparation_indices: Sequence[int] | None = None,
        basis_indices: Sequence[tuple[list[int], list[int]]] | None = None,
        conditional_circuit_clbits: bool | Sequence[int] | Sequence[Clbit] = False,
        analysis: BaseAnalysis | str | None = "default",
        target: ChannelTarget = "default",
        *,
        fitter: Fitter = "projfgd",
        fitter_options: dict[str, Any] | None = None,
        num_bases: int | str = "auto",
        rank: Rank = "auto",
        seed: int | None = None,
        model: ModelName | None = None,
        precision: float | None = None,
        qpu_seconds: float | None = None,
    ) -> None:
        measured: Any = listed("measurement_indices", measurement_indices)
        super().__init__(
            checked_circuit(circuit),
            checked_backend(backend),
            listed("physical_qubits", physical_qubits),
            measurement_basis,
            measured,
            preparation_basis,
            listed("preparation_indices", preparation_indices),
            None,
            conditional_circuit_clbits,
            own_analysis(analysis, ProcessTomographyAnalysis),
            None,
        )
        self._check_apparatus(circuit)
        if basis_indices is not None:
            self.set_experiment_options(basis_indices=list(basis_indices))
        prepared, measured = self._prep_indices, self._meas_indices
        # The default target has as many numbers as the fit, so the size is checked first.
        problem = FitProblem(len(prepared) + len(measured), inputs=len(prepared))
        chosen = choose_model(problem, FitOptions(model=model))
        chosen.model.check(problem.width, chosen.options)
        options = configure(self.analysis, fitter, fitter_options, seed, rank=rank)
        if not is_default(target):
            target = given_channel(target, self._circuit, prepared, measured, self._wiring)
        elif not conditional_circuit_clbits:
            sizes = 1 << len(prepared), 1 << len(measured)
            target = default_target(
                self._circuit,
                prepared,
                measured,
                lambda choi: stock_channel(as_channel(choi, *sizes)),
            )
        if isinstance(self.analysis, stock.TomographyAnalysis):
            self.analysis.set_options(target=None if is_default(target) else target)
        self._has_usual_count = num_bases == "auto" and basis_indices is None
        self._start(
            options, num_bases=num_bases, seed=seed, precision=precision, qpu_seconds=qpu_seconds
        )
        self._usual_count = len(self.experiment_options.basis_indices or ())

    def _certain_bases(self) -> BasisIndices:
        """Only where the circuits and their bases are left to us, and our own fit will use them."""
        analysis, count = self.analysis, len(self.experiment_options.basis_indices or ())
        if not self._has_usual_count or self._usual_count not in (None, count):
            return []
        if not isinstance(analysis, ProcessTomographyAnalysis) or self._cond_clbits:
            return []
        apparatus = Apparatus.of(analysis.options, {})
        if not is_projfgd(analysis.options.fitter) or apparatus.has_conditions:
            return []
        is_default_basis = isinstance(apparatus.preparation_basis, DefaultPreparationBasis)
        if not is_default_basis or not isinstance(self._meas_circ_basis, PauliMeasurementBasis):
            return []
        target = self._wiring.target_for(analysis.options.target, apparatus)
        return certain_circuits(target) if isinstance(target, Channel) else []
