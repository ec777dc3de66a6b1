"""The summary figure. Each panel draws a bounded number of marks, whatever the qubits."""

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..drawing.colours import ALARM, FIT, GUIDE
from ..inference.pipeline import Findings
from ..inference.result import FitResult, findings_of
from ..models.protocol import Comparison


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Notebooks show plain figures only once pyplot has been used."""
        self.savefig(picture := io.BytesIO(), format="png", dpi=80)
        return picture.getvalue()


def plot_fit(result: FitResult) -> Figure:
    """Draw a fit: the state beside its target, the spectrum, the data and the convergence.

    For a chain or a network it shows how far each pair of coupled qubits is from the target.
    The figure does not belong to pyplot. It shows in a notebook, and has `savefig`.

    Raises:
        TypeError: If `result` is no `FitResult`.

    Examples:
        >>> from qiskit_projfgd import fit_expectations
        >>> figure = plot_fit(fit_expectations(["X", "Y", "Z"], [0.6, 0.0, 0.7]))
        >>> figure.get_suptitle()
        '1 qubit, rank 2'
    """
    if not isinstance(result, FitResult):
        raise TypeError(f"result must be a FitResult, got {type(result).__name__}.")
    return summary_figure(findings_of(result))


def summary_figure(findings: Findings, qubits: bool = True) -> Figure:
    """The model's own panels, then the two that every fit has.

    ``qubits`` counts them in the title.
    """
    fit, figure = findings.fit, _Figure(figsize=(11, 7.2), layout="constrained")
    FigureCanvasAgg(figure)
    panels = figure.subplot_mosaic(fit.mosaic)
    fit.draw(panels, findings.target)
    _draw_comparison(panels["D"], fit.comparison)
    _draw_convergence(panels["C"], fit.descent.losses[1:])
    count = fit.state.num_qubits
    title = f"{count} qubit{'s' * (count > 1)}, " * qubits + fit.description
    if (fidelity := findings.fidelity) is not None:
        title += f", fidelity {fidelity.published.value:.4f} ± {fidelity.published.error:.4f}"
    if findings.warnings:
        title += f"  (read the {len(findings.warnings)} warning(s) first)"
    figure.suptitle(title, color=ALARM if findings.warnings else "black")
    return figure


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
