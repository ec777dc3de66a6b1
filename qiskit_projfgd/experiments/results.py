"""The one publisher: fits as analysis results, under the stock names."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict

import numpy as np
from qiskit.quantum_info import Choi, DensityMatrix, Kraus
from qiskit_experiments.framework import AnalysisResultData, Options
from uncertainties import ufloat

from ..checks import TomographyWarning
from ..fitting.pipeline import ScoredFit
from ..fitting.publishing import Fidelity
from .components import Component, dims
from .options import NAME

# Diagonalising a larger matrix of full rank would take far longer than the fit.
_MAX_DIAGONALISED_QUBITS = 10


def tomography_results(
    components: list[Component], process: bool, options: Options, seconds: float
) -> list[AnalysisResultData]:
    """All the results of one tomography, whose fit took ``seconds``."""
    results = []
    for part in components:
        # A state that never occurred is a matrix of zeros, which only a few qubits can have.
        if process or part.scored is not None or part.outputs <= options.max_dense_qubits:
            results.append(_state_result(part, process, options, seconds))
    for part in components:
        results += _fidelity_results(part, options)
    results += _physicality_results(components, process)
    for part in components:
        results += _detail_results(part)
    return results


def point_results(
    scored: ScoredFit, label: Hashable, parameters: Mapping[str, float], max_dense_qubits: int
) -> list[AnalysisResultData]:
    """The state and the fidelity of one point of a sweep."""
    state = scored.fit.state
    value = state.to_density_matrix() if state.num_qubits <= max_dense_qubits else state
    results = [AnalysisResultData("state", value, quality=quality_of(scored.troubles))]
    if scored.fidelity is not None:
        results.append(_published(scored.fidelity))
    for result in results:
        result.extra.update(point=label, parameters=dict(parameters))
    return results


def announced(messages: Sequence[str], notes: Sequence[str] = ()) -> AnalysisResultData:
    """Warn of these troubles, and give the result "warnings". The ``notes`` spoil no quality."""
    for message in messages:
        warn_without_raising(message)
    return AnalysisResultData("warnings", [*messages, *notes], quality=quality_of(messages))


def warn_without_raising(message: str) -> None:
    """Warn where a warning that is set to raise would lose results that are already paid for."""
    with suppress(TomographyWarning):
        warnings.warn(message, TomographyWarning, stacklevel=2)


def quality_of(messages: Sequence[str]) -> str:
    """The framework's word for a result with these troubles."""
    return "bad" if messages else "good"


def _state_result(
    part: Component, process: bool, options: Options, seconds: float
) -> AnalysisResultData:
    """The result "state", with the extras that the built-in analysis gives it."""
    scale = 1.0 if options.rescale_trace else part.probability
    value, eigenvalues = None, None
    if part.scored is not None and not part.inputs:
        state = part.scored.fit.state
        if hasattr(state, "eigenvalues") and state.rank <= 1 << _MAX_DIAGONALISED_QUBITS:
            eigenvalues = scale * state.eigenvalues()
        if part.outputs > options.max_dense_qubits and not process:
            value = state
    if value is None:
        matrix = part.matrix() if scale == 1 else scale * part.matrix()
        if eigenvalues is None and part.inputs + part.outputs <= _MAX_DIAGONALISED_QUBITS:
            eigenvalues = np.linalg.eigvalsh(matrix)[::-1].clip(0)
        if process:
            value = Choi(matrix, dims(part.inputs), dims(part.outputs))
        else:
            value = DensityMatrix(matrix, dims(part.outputs))
    extra = {
        "trace": scale * 2**part.inputs * (part.probability > 0),
        "eigvals": eigenvalues,
        "raw_eigvals": eigenvalues,
        "rescaled_psd": False,
        "fitter_metadata": {"fitter": NAME, "fitter_time": seconds, **part.metadata()},
        "conditional_probability": part.probability,
        **part.conditions,
        "completely_positive" if process else "positive": True,
    }
    return AnalysisResultData("state", value, quality=quality_of(part.warnings), extra=extra)


def _published(fidelity: Fidelity) -> AnalysisResultData:
    """The result "fidelity". Trouble with the fitted state does not touch a measured one."""
    extra: dict[str, object] = {"method": fidelity.method}
    if fidelity.readout_shift is not None:
        extra["readout_shift"] = fidelity.readout_shift
    value = fidelity.published.as_ufloat()
    return AnalysisResultData("fidelity", value, quality=quality_of(fidelity.warnings), extra=extra)


def _fidelity_results(part: Component, options: Options) -> list[AnalysisResultData]:
    """The one to publish, and then those that it comes from."""
    if part.scored is None or (fidelity := part.scored.fidelity) is None:
        return []
    results = [_published(fidelity)]
    quality = results[0].quality
    if fidelity.of_state is not None:
        name, fit = "process_fidelity" if part.inputs else "state_fidelity", part.scored.fit
        count, samples = options.target_bootstrap_samples, []
        if count and fit.descent.reason != "callback":
            seed = options.target_bootstrap_seed
            refits = fit.resampled(
                max(count, 2), None if seed is None else np.random.default_rng(seed)
            )
            samples = [fit.fidelity_of(state, fidelity.target) for state in refits]
        results.append(_with_error(name, fidelity.of_state, samples))
        results[-1].quality = quality_of(part.warnings)
    if fidelity.direct is not None:
        results.append(
            AnalysisResultData("direct_fidelity", fidelity.direct.as_ufloat(), quality=quality)
        )
    for result in results:
        result.extra.update(part.conditions)
    return results


def _physicality_results(components: list[Component], process: bool) -> list[AnalysisResultData]:
    """One for each conditional setting. They hold by the form of the model, whatever the data."""
    results = []
    keys = [
        tuple(
            part.conditions.get(f"conditional_{side}_index")
            for side in ("preparation", "measurement")
        )
        for part in components
    ]
    for name in ("completely_positive", "positive") if process else ("positive",):
        for index in dict.fromkeys(key[1] for key in keys):
            extra = {"conditional_measurement_index": index} if index else {}
            results.append(AnalysisResultData(name, True, extra=extra))
    for key in dict.fromkeys(keys) if process else ():
        extra = {"conditional_measurement_index": key}
        results.append(AnalysisResultData("trace_preserving", True, extra=extra))
    return results


def _detail_results(part: Component) -> list[AnalysisResultData]:
    """What the stock analysis lacks: the factored form, and the goodness of fit."""
    scored = part.scored
    if scored is None:
        return []
    values: dict[str, object] = {}
    if part.channel is None:
        values[f"{scored.chosen.model.name}_state"] = scored.fit.state
    elif part.block is None:
        values["kraus"] = Kraus(list(part.channel.kraus()), dims(part.inputs), dims(part.outputs))
    values["goodness_of_fit"] = asdict(scored.fit.goodness)
    if hasattr(scored.fit.state, "edges") and (pairs := scored.pair_distances()):
        values["pair_distances"] = [[*pair, distance] for pair, distance in pairs.items()]
    return [
        AnalysisResultData(
            name, value, quality=quality_of(part.warnings), extra=dict(part.conditions)
        )
        for name, value in values.items()
    ]


def _with_error(name: str, fidelity: float, samples: list[float]) -> AnalysisResultData:
    if not samples:
        return AnalysisResultData(name, fidelity)
    error = max(float(np.std(samples, ddof=min(len(samples) - 1, 1))), 1e-16)
    return AnalysisResultData(name, ufloat(fidelity, error), extra={"bootstrap_samples": samples})
