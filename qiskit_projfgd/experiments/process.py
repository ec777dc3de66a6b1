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
    PauliPreparationBasis,
    PreparationBasis,
)

from ..backends.providers import ChannelTarget, Circuit, Fitter, checked_backend
from ..models.options import FitOptions, ModelName, Rank
from ..models.protocol import FitProblem
from ..models.registry import choose_model
from ..targets.channels import as_channel
from .analysis import ProcessTomographyAnalysis
from .arguments import checked_circuit, configure, is_default, listed, own_analysis
from .ideal import default_target, given_channel, stock_channel
from .sampled import SampledTomography

_MEASUREMENTS, _PREPARATIONS = PauliMeasurementBasis(), PauliPreparationBasis()


class ProcessTomography(stock.ProcessTomography, SampledTomography):
    """Process tomography from a sample of the (preparation, measurement) pairs.

    The positional arguments are those of the built-in `ProcessTomography`, and the keywords are
    those of `StateTomography`. Here `num_bases` counts pairs, and `"auto"` is all of them up to
    2 qubits and 75 · 2^n above that. `rank` is the number of Kraus operators. The
    model is always low rank, and `precision` is that of the process fidelity.
    It raises what `StateTomography` does.

    Examples:
        >>> from qiskit.circuit.library import CYGate
        >>> from qiskit_aer import AerSimulator
        >>> data = ProcessTomography(CYGate(), AerSimulator()).run(seed_simulator=1)
        >>> bool(data.analysis_results("state", dataframe=True).iloc[0].value.is_cptp())
        True
    """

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
        self._start(
            options, num_bases=num_bases, seed=seed, precision=precision, qpu_seconds=qpu_seconds
        )
