"""What the command prints and saves."""

import json
import math
import re
import sys
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from uncertainties import UFloat

from ..checks import printable
from ..fitting.result import FitResult, scored_fit_of
from ..stats.goodness import GoodnessOfFit
from ..storage.disk import check_writable, replacing

_PLOT_FORMATS = (".png", ".svg", ".pdf")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def check_outputs(outputs: list[str | None], inputs: list[str | None], plot: str | None) -> None:
    """Refuse a bad path before the work, and never write over an input."""
    if plot is not None and Path(plot).suffix.lower() not in _PLOT_FORMATS:
        raise ValueError(f"--plot must end in {', '.join(_PLOT_FORMATS)}, got {plot!r}.")
    taken = {Path(name).resolve() for name in inputs if name is not None}
    for name in outputs:
        if name is not None:
            path = check_writable(name)
            if path in taken:
                raise ValueError(f"{name} is already an input or an output. Give another name.")
            taken.add(path)


def save_figure(figure: Figure, name: str) -> None:
    """Write a figure in the format of the name's suffix."""
    with replacing(name) as file:
        figure.savefig(file, format=Path(name).suffix[1:].lower(), dpi=110)


def estimates_json(estimates: dict[str, UFloat]) -> dict[str, dict[str, float]]:
    """The value and the error of each estimate, as plain numbers."""
    return {
        name: {"value": estimate.n, "error": estimate.s} for name, estimate in estimates.items()
    }


def goodness_json(goodness: GoodnessOfFit) -> dict[str, float | None]:
    """With null for a figure that is not known."""
    return {name: x if math.isfinite(x) else None for name, x in asdict(goodness).items()}


def summary_text(result: object) -> list[str]:
    """The lines of a result's summary, without the warnings, which go to standard error."""
    return [line for line in repr(result).splitlines() if not line.startswith("warning ")]


def fit_json(fit: FitResult, estimates: dict[str, UFloat]) -> str:
    """All that ``fit --json`` prints."""
    published = None
    if fit.fidelity_method is not None:
        estimates = {"fidelity": fit.estimate("fidelity"), **estimates}
        published = {**estimates_json(estimates)["fidelity"], "method": fit.fidelity_method}
    state, direct = fit.state, fit.direct_fidelity
    report: dict[str, Any] = {
        "num_qubits": state.num_qubits,
        "model": fit.model,
        "estimates": estimates_json(estimates),
        "fidelity_to_report": published,
        "fidelity": fit.fidelity,
        "fidelity_error": fit.fidelity_error,
        "fitted_fidelity": fit.fitted_fidelity,
        "readout_shift": fit.readout_shift,
        "direct_fidelity": None if direct is None else direct.nominal_value,
        "direct_fidelity_error": None if direct is None else direct.std_dev,
        "rank": fit.rank,
        **dict.fromkeys(("background", "eigenvalues", "bond", "kraus")),
        **scored_fit_of(fit).fit.form,
        "pair_distances": [[*pair, distance] for pair, distance in fit.pair_distances.items()]
        if hasattr(state, "edges")
        else None,
        "purity": state.purity(),
        "eigenvalue_correction": fit.eigenvalue_correction,
        "goodness_of_fit": goodness_json(fit.goodness_of_fit),
        "converged": fit.converged,
        "stop_reason": fit.stop_reason,
        "iterations": fit.iterations,
        "warnings": fit.warnings,
    }
    return json.dumps(report, indent=2)


def fit_text(fit: FitResult, estimates: dict[str, UFloat]) -> str:
    """The summary, with the warnings only counted, since they go to standard error."""
    lines = summary_text(fit)
    lines[2:2] = [
        f"{name:<16} {estimate.n:.4f} ± {estimate.s:.4f}" for name, estimate in estimates.items()
    ]
    count = [f"{'warnings':<17}{len(fit.warnings)}"] if fit.warnings else []
    return "\n".join(lines + count)


def warn(messages: Sequence[str]) -> None:
    """Print each warning to standard error."""
    for message in messages:
        print(f"warning: {printable(message)}", file=sys.stderr)


def table_text(table: pd.DataFrame) -> str:
    """A table for the terminal."""
    shown = table.map(lambda cell: printable(cell) if isinstance(cell, str) else cell)
    return shown.rename(columns=printable).to_string(index=False, float_format="{:.4f}".format)


def table_json(table: pd.DataFrame) -> list[dict[str, Any]]:
    """A table's rows, with null for a missing number."""
    return json.loads(table.to_json(orient="records", double_precision=15))


def save_table(table: pd.DataFrame, name: str) -> None:
    """As CSV. Text that a spreadsheet would run as a formula gets an apostrophe before it."""

    def inert(cell: Any) -> Any:
        risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if risky and not _NUMBER.fullmatch(cell) else cell

    with replacing(name) as file:
        file.write(table.map(inert).to_csv(index=False).encode())
