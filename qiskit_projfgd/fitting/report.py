"""The facts of a fit that a methods paragraph needs."""

from collections.abc import Mapping, Sequence
from importlib.metadata import version

from uncertainties import UFloat

from ..measurements.data import Data
from .pipeline import ScoredFit

_ESTIMATORS = {
    "direct": "measured directly from the data, so it does not rest on the fitted state",
    "bound": "the middle of a range that the data prove, and its error bar reaches both ends",
    "model": "taken from the fitted model, so it holds only as far as that model does",
}
_PROJFGD = (
    "A. Kyrillidis, A. Kalev, D. Park, S. Bhojanapalli, C. Caramanis and S. Sanghavi, Provable "
    "compressed sensing quantum state tomography via non-convex methods, npj Quantum Information "
    "4, 36 (2018)"
)
_PURIFIED = (
    "A. H. Werner and others, Positive tensor network approach for simulating open quantum "
    "many-body systems, Physical Review Letters 116, 237201 (2016)"
)
_FIDELITY_PAPERS = {
    "direct": "S. T. Flammia and Y.-K. Liu, Direct fidelity estimation from few Pauli "
    "measurements, Physical Review Letters 106, 230501 (2011)",
    "bound": "G. Tóth and O. Gühne, Detecting genuine multipartite entanglement with two local "
    "measurements, Physical Review Letters 94, 060501 (2005)",
}
_EXPERIMENTS = (
    "N. Kanazawa and others, Qiskit Experiments: a Python package to characterize and calibrate "
    "quantum computers, Journal of Open Source Software 8, 5329 (2023)"
)


def methods_report(
    scored: ScoredFit,
    shares: Mapping[str, float],
    acceptance: UFloat | None,
    warnings: Sequence[str],
) -> str:
    """``shares`` has the share of the fidelity's variance that each source gives."""
    fit, fidelity, model = scored.fit, scored.fidelity, scored.chosen.model
    papers = [_PROJFGD] if model.is_dense else [_PROJFGD, _PURIFIED]
    sections = {"Measurements": _measurements(fit.data, acceptance)}
    sections["Model"] = [
        f"The model is `{model.name}`, with the size: {fit.description}.",
        f"Goodness of fit: {fit.goodness}.",
    ]
    if fidelity is not None:
        value, error = fidelity.published
        sections["Fidelity"] = [
            f"The fidelity is {value:.4f} ± {error:.4f}, with one standard error.",
            f"Estimator: `{fidelity.method}`. It is {_ESTIMATORS[fidelity.method]}.",
            *(f"{share:.0%} of its variance is from {source}." for source, share in shares.items()),
        ]
        if fidelity.readout_shift is not None:
            sections["Fidelity"].append(f"Readout mitigation added {fidelity.readout_shift:.4f}.")
        papers += filter(None, [_FIDELITY_PAPERS.get(fidelity.method)])
    sections["Warnings"] = list(warnings) or ["None."]
    sections["What to cite"] = [f"{paper}." for paper in (*papers, _EXPERIMENTS)]
    title = (
        f"# State tomography of {fit.state.num_qubits} qubit(s), with qiskit-projfgd "
        f"{version('qiskit-projfgd')}"
    )
    blocks = (
        f"## {name}\n\n" + "\n".join(f"- {line}" for line in lines)
        for name, lines in sections.items()
    )
    return "\n\n".join([title, *blocks]) + "\n"


def _measurements(data: Data, acceptance: UFloat | None) -> list[str]:
    counts = None if data.is_values else data.read_counts()
    if counts is None:
        return ["The data are Pauli expectation values."]
    low, high = counts.shots.min(), counts.shots.max()
    each = f"{low:,.0f}" if low == high else f"{low:,.0f} to {high:,.0f}"
    lines = [
        f"{len(counts.settings):,} {'Pauli' if counts.detector.is_pauli else 'local'} bases were "
        f"measured, with {each} shots each and {counts.total_shots:,.0f} shots in all."
    ]
    if acceptance is not None:
        lines.append(
            f"These are the shots that post-selection kept, a share of {acceptance.n:.4f} ± "
            f"{acceptance.s:.4f}."
        )
    if not counts.detector.has_readout_error and counts.calibration is None:
        return [*lines, "There is no readout calibration, so readout errors count as the state's."]
    errors = 1 - counts.detector.assignments[:, 0].diagonal(axis1=1, axis2=2)
    source = "The calibration was given, and is taken as exact."
    if counts.calibration is not None:
        source = f"The calibration took {counts.calibration.min():,.0f} shots of each of 0 and 1."
    sizes = f"{errors.min():.2%} to {errors.max():.2%}"
    lines.append(
        f"The state's qubits have readout errors of {sizes}, which the model holds. {source}"
    )
    if acceptance is not None:
        lines.append("The bits by which the shots were kept are not mitigated.")
    return lines
