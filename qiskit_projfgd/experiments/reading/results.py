"""Fitted components as analysis results, under the stock names."""

from dataclasses import asdict

import numpy as np
from qiskit.quantum_info import Choi, DensityMatrix, Kraus
from qiskit_experiments.framework import AnalysisResultData, Options
from uncertainties import ufloat

from ...inference.estimates import as_ufloat
from ..fitter import NAME, dims
from .components import Component

# Diagonalising a larger Choi matrix would take far longer than the fit.
_MAX_DIAGONALISED_QUBITS = 10


def state_result(
    part: Component, process: bool, options: Options, seconds: float
) -> AnalysisResultData:
    scale = 1.0 if options.rescale_trace else part.probability
    value, eigenvalues = None, None
    if part.result is not None:
        state = part.result.state
        eigenvalues = scale * state.eigenvalues() if hasattr(state, "eigenvalues") else None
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
    return AnalysisResultData("state", value, extra=extra)


def fidelity_results(part: Component) -> list[AnalysisResultData]:
    """The one to publish, and then those that it comes from."""
    if (score := part.score) is not None and score.published is not None:
        fitted = _with_error("process_fidelity", score.fitted, list(score.samples))
        return [AnalysisResultData("fidelity", as_ufloat(score.published)), fitted]
    if (result := part.result) is None or result.fidelity is None:
        return []
    results = [
        AnalysisResultData("fidelity", result.estimate("fidelity")),
        _with_error("state_fidelity", result.fidelity, list(result._bootstrap)),
    ]
    if result.direct_fidelity is not None:
        results.append(AnalysisResultData("direct_fidelity", result.direct_fidelity))
    return results


def physicality_results(components: list[Component], process: bool) -> list[AnalysisResultData]:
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


def detail_results(part: Component) -> list[AnalysisResultData]:
    """What the stock analysis lacks: the factored form, and the goodness of fit."""
    fit, results = part.fit, []
    if part.result is not None:
        results.append(AnalysisResultData(f"{part.result.model}_state", part.result.state))
    elif fit is not None and part.block is None:
        operators = Kraus(list(fit.state.kraus()), dims(part.inputs), dims(part.outputs))
        results.append(AnalysisResultData("kraus", operators))
    if fit is not None:
        results.append(AnalysisResultData("goodness_of_fit", asdict(fit.goodness)))
    for result in results:
        result.extra.update(part.conditions)
    return results


def _with_error(name: str, fidelity: float, samples: list[float]) -> AnalysisResultData:
    if not samples:
        return AnalysisResultData(name, fidelity)
    error = max(float(np.std(samples, ddof=min(len(samples) - 1, 1))), 1e-16)
    return AnalysisResultData(name, ufloat(fidelity, error), extra={"bootstrap_samples": samples})
