"""Fitted components as analysis results, under the stock names."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from qiskit.quantum_info import Choi, DensityMatrix, Kraus
from qiskit_experiments.framework import AnalysisResultData, Options
from uncertainties import ufloat

from .components import Component
from .fitter import NAME, dims

# Diagonalising a larger matrix of full rank would take far longer than the fit.
_MAX_DIAGONALISED_QUBITS = 10


def state_result(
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
    return AnalysisResultData("state", value, quality=_quality(part.warnings), extra=extra)


def fidelity_results(part: Component, options: Options) -> list[AnalysisResultData]:
    """The one to publish, and then those that it comes from."""
    if part.scored is None or (fidelity := part.scored.fidelity) is None:
        return []
    # Trouble with the fitted state does not touch a fidelity that was measured without it.
    quality = _quality(fidelity.warnings)
    extra: dict[str, Any] = {"method": fidelity.method}
    extra |= {} if fidelity.readout_shift is None else {"readout_shift": fidelity.readout_shift}
    results = [
        AnalysisResultData("fidelity", fidelity.published.as_ufloat(), quality=quality, extra=extra)
    ]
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
        results[-1].quality = _quality(part.warnings)
    if fidelity.direct is not None:
        results.append(
            AnalysisResultData("direct_fidelity", fidelity.direct.as_ufloat(), quality=quality)
        )
    for result in results:
        result.extra.update(part.conditions)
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
            name, value, quality=_quality(part.warnings), extra=dict(part.conditions)
        )
        for name, value in values.items()
    ]


def _quality(messages: Sequence[str]) -> str:
    return "bad" if messages else "good"


def _with_error(name: str, fidelity: float, samples: list[float]) -> AnalysisResultData:
    if not samples:
        return AnalysisResultData(name, fidelity)
    error = max(float(np.std(samples, ddof=min(len(samples) - 1, 1))), 1e-16)
    return AnalysisResultData(name, ufloat(fidelity, error), extra={"bootstrap_samples": samples})
