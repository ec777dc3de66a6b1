"""The summary figure. Each panel draws a bounded number of marks, whatever the qubits."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from uncertainties import UFloat

from ..checks import printable
from ..drawing.canvas import FIT, GUIDE, counted, new_figure, set_title
from ..models.protocol import Comparison
from .pipeline import ScoredFit

_SHOWN_ANGLES = 30


def summary_figure(
    scored: ScoredFit, qubits: bool = True, angles: Mapping[str, UFloat] | None = None
) -> Figure:
    """The model's own panels, then the two that every fit has.

    ``qubits`` counts them in the title. The ``angles`` of a gate's error get a panel on top.
    """
    fit, rows = scored.fit, scored.fit.mosaic.split(";")
    if angles:
        rows = ["A" * len(rows[0])] * 2 + rows
    figure = new_figure(11, 10 if angles else 7.2)
    panels = figure.subplot_mosaic(";".join(rows))
    if angles:
        _draw_angles(panels["A"], angles)
    fit.draw(panels, scored.target)
    _draw_comparison(panels["D"], fit.comparison)
    _draw_convergence(panels["C"], fit.descent.losses[1:])
    title = fit.description
    if qubits:
        title = f"{counted(fit.state.num_qubits, 'qubit')}, {title}"
    fidelity = scored.fidelity
    if fidelity is not None:
        title += f", fidelity {fidelity.published.value:.4f} ± {fidelity.published.error:.4f}"
    set_title(figure, title, len(scored.warnings))
    return figure


def sweep_figure(table: pd.DataFrame) -> Figure:
    """A panel for each quantity of a sweep's table, with error bars.

    The points are placed by the one parameter that varies, or else by their labels.
    """
    varying = [name for name in table.columns[4:] if table[name].nunique() > 1]
    along = varying[0] if len(varying) == 1 else "point"
    numeric = pd.api.types.is_numeric_dtype(table[along])
    quantities = table.groupby("quantity", sort=False)
    figure = new_figure(5.5, 1 + 1.9 * len(quantities))
    panels = figure.subplots(len(quantities), sharex=True, squeeze=False)[:, 0]
    for axes, (name, rows) in zip(panels, quantities, strict=True):
        rows = rows.sort_values(along) if numeric else rows
        places = rows[along] if numeric else range(len(rows))
        style = "o-" if numeric else "o"
        axes.errorbar(
            places, rows.value, rows.error, fmt=style, color=FIT, capsize=3, markersize=4, lw=1
        )
        axes.set_ylabel(printable(name), parse_math=False)
        axes.spines[["top", "right"]].set_visible(False)
        if not numeric:
            axes.set_xticks(places, map(printable, rows[along]), parse_math=False)
    panels[-1].set_xlabel(printable(along), parse_math=False)
    figure.align_ylabels()
    return figure


def _draw_angles(axes: Axes, angles: Mapping[str, UFloat]) -> None:
    """Of a wide gate, only those that are clearest."""
    clearest = sorted(angles, key=lambda label: -abs(angles[label].n) / angles[label].s)
    labels = sorted(clearest[:_SHOWN_ANGLES])
    values, errors = zip(*((angles[label].n, angles[label].s) for label in labels), strict=True)
    axes.axhline(0, color=GUIDE, linewidth=1)
    axes.errorbar(labels, values, errors, fmt="o", color=FIT, capsize=3, markersize=4, lw=1)
    axes.set(xlabel="Pauli, with qubit 0 first", ylabel="angle of the error, rad")
    axes.spines[["top", "right"]].set_visible(False)


def _draw_comparison(axes: Axes, comparison: Comparison) -> None:
    axes.plot(comparison.predicted, comparison.observed, ".", color=FIT, markersize=3, alpha=0.5)
    axes.axline((0, 0), slope=1, color=GUIDE, linewidth=1)
    axes.ticklabel_format(scilimits=(-2, 3))
    axes.set(xlabel=f"predicted {comparison.quantity}", ylabel=f"observed {comparison.quantity}")


def _draw_convergence(axes: Axes, losses: tuple[float, ...]) -> None:
    excess = np.array(losses) - min(losses, default=0)
    steps = np.flatnonzero(excess > 0)
    steps = steps[:: len(steps) // 500 + 1]
    if len(steps):
        axes.semilogy(steps + 1, excess[steps], ".-", color=FIT)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=6))
    axes.set(xlabel="iteration", ylabel="loss above its final value")
