"""What the command prints and saves."""

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from uncertainties import UFloat

from ..inference.result import FitResult, findings_of
from ..storage.atomic import check_writable, replacing

_PLOT_FORMATS = (".png", ".svg", ".pdf")
FIDELITY_NOTE = (
    "Report fidelity_to_report. The key fidelity is the fitted state's, which has no error bar "
    "and may be biased."
)


def check_outputs(outputs: list[str | None], inputs: list[str | None], plot: str | None) -> None:
    """Refuse a bad path before the work, and never write over an input."""
    if plot is not None and Path(plot).suffix.lower() not in _PLOT_FORMATS:
        raise ValueError(f"--plot must end in {', '.join(_PLOT_FORMATS)}, got {plot!r}.")
    taken = {Path(name).resolve() for name in inputs if name is not None}
    for name in outputs:
        if name is not None:
            if (path := check_writable(name)) in taken:
                raise ValueError(f"{name} is already an input or an output. Give another name.")
            taken.add(path)


def save_figure(figure: Figure, name: str) -> None:
    with replacing(name) as file:
        figure.savefig(file, format=Path(name).suffix[1:].lower(), dpi=110)


def estimates_json(estimates: dict[str, UFloat]) -> dict[str, dict[str, float]]:
    return {name: {"value": found.n, "error": found.s} for name, found in estimates.items()}


def fit_json(fit: FitResult, estimates: dict[str, UFloat]) -> str:
    published = None
    if fit.fidelity_method is not None:
        estimates = {"fidelity": fit.estimate("fidelity"), **estimates}
        published = {**estimates_json(estimates)["fidelity"], "method": fit.fidelity_method}
    state, direct = fit.state, fit.direct_fidelity
    goodness = asdict(fit.goodness_of_fit)
    report: dict[str, Any] = {
        "num_qubits": state.num_qubits,
        "model": fit.model,
        "estimates": estimates_json(estimates),
        "fidelity_to_report": published,
        "fidelity": fit.fidelity,
        "fitted_fidelity": fit.fidelity,
        "note": FIDELITY_NOTE,
        "readout_shift": fit.readout_shift,
        "direct_fidelity": None if direct is None else direct.nominal_value,
        "direct_fidelity_error": None if direct is None else direct.std_dev,
        "rank": fit.rank,
        **dict.fromkeys(("background", "eigenvalues", "bond", "kraus")),
        **findings_of(fit).fit.form,
        "pair_distances": [[*pair, distance] for pair, distance in fit.pair_distances.items()]
        if hasattr(state, "edges")
        else None,
        "purity": state.purity(),
        "eigenvalue_correction": fit.eigenvalue_correction,
        "goodness_of_fit": {k: v if math.isfinite(v) else None for k, v in goodness.items()},
        "converged": fit.converged,
        "stop_reason": fit.stop_reason,
        "iterations": fit.iterations,
        "warnings": fit.warnings,
    }
    return json.dumps(report, indent=2)


def fit_text(fit: FitResult, estimates: dict[str, UFloat]) -> str:
    """The summary, with the warnings only counted, since they go to standard error."""
    lines = [line for line in repr(fit).splitlines() if not line.startswith("warning ")]
    lines[2:2] = [f"{name:<16} {found.n:.4f} ± {found.s:.4f}" for name, found in estimates.items()]
    count = [f"{'warnings':<17}{len(fit.warnings)}"] if fit.warnings else []
    return "\n".join(lines + count)
