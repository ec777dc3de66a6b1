"""Process tomography. Stored experiments name the class by this module."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np
from qiskit.circuit import Clbit
from qiskit.providers import Backend
from qiskit_experiments.framework import BaseAnalysis, Options
from qiskit_experiments.library import tomography as stock
from qiskit_experiments.library.tomography.basis import (
    MeasurementBasis,
    PauliMeasurementBasis,
    PauliPreparationBasis,
    PreparationBasis,
)

from ..backends.providers import ChannelTarget, Circuit, Fitter
from ..models.registry import ModelName, checked_options, choose_channel_model
from ..models.settings import Rank
from ..planning.bases import draw_settings
from ..planning.plan import too_few_shots
from ..targets.channels import as_channel
from ..targets.target import Edge
from .analysis import ProcessTomographyAnalysis, ProjfgdAnalysis
from .arguments.circuits import checked_circuit, is_default, listed
from .arguments.keywords import FitKeywords, own_analysis
from .arguments.targets import default_target, given_channel, stock_channel
from .sampled import SampledTomography

_MEASUREMENTS, _PREPARATIONS = PauliMeasurementBasis(), PauliPreparationBasis()
_COMPLETE_UP_TO = 2
_PAIRS_PER_INPUT_DIMENSION = 75


class ProcessTomography(stock.ProcessTomography, SampledTomography):
    """Process tomography from a sample of the (preparation, measurement) pairs.

    The positional arguments are those of the built-in `ProcessTomography`, and the keywords are
    those of `StateTomography`. Here `num_bases` counts pairs, and `"auto"` is all of them up to
    2 qubits and 75 · 2^n above that. `rank` is the number of Kraus operators. The
    model is always low rank, and there is no `precision`. It raises what `StateTomography` does.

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
    ) -> None:
        measured = listed("measurement_indices", measurement_indices)
        super().__init__(
            checked_circuit(circuit, measured, bool(conditional_circuit_clbits)),
            backend,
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
            self._set_circuits(basis_indices)
        self._check_size(checked_options({"model": model}))
        fitter = FitKeywords(fitter, fitter_options, rank, seed).apply(self.analysis)
        if not is_default(target):
            sides = self._prep_indices, self._meas_indices
            target = given_channel(target, self._circuit, *sides, self._wiring)
        elif not conditional_circuit_clbits:
            target = self._target_quantum_channel()
        if isinstance(self.analysis, stock.TomographyAnalysis):
            self.analysis.set_options(target=None if is_default(target) else target)
        self._choose_circuits(num_bases, fitter, seed)
        self._announce(self._placement(self.backend).warnings)

    def _target_quantum_channel(self) -> object:
        return default_target(
            self._circuit,
            self._prep_indices,
            self._meas_indices,
            lambda choi: stock_channel(as_channel(choi, *self._sizes())),
        )

    def _sizes(self) -> tuple[int, int]:
        return 1 << len(self._prep_indices), 1 << len(self._meas_indices)

    def _default_count(self) -> int:
        widest = max(self._sizes())
        if widest <= 1 << _COMPLETE_UP_TO:
            return prod(self._shape())
        return _PAIRS_PER_INPUT_DIMENSION * widest

    def _draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return draw_settings(self._shape(), count, rng)

    def _check_size_and_target(self, analysis: ProjfgdAnalysis) -> None:
        self._check_size(analysis.fit_options())
        analysis.target(analysis.apparatus({}), self._wiring)

    def _check_size(self, options: Options) -> None:
        model, settings = choose_channel_model(options)
        model.check(len(self._prep_indices) + len(self._meas_indices), settings)

    def _plan_fit(self, shots: int) -> tuple[str | None, Sequence[Edge] | None, list[str | None]]:
        if self._fit_options() is None:
            return None, None, []
        return "low_rank", None, [too_few_shots(prod(self._sizes()), self._count(), shots, None)]

    def _prepare_fit(self) -> None:
        if (options := self._fit_options()) is not None:
            choose_channel_model(options)[0].prepare(len(self._meas_indices))
