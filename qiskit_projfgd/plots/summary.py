"""The summary figure. Each panel draws a bounded number of marks, whatever the qubits."""

import io
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from uncertainties import UFloat

from ..inference.result import FitResult
from ..models.portraits import ChainPortrait, Comparison, MatrixPortrait, Portrait
from ..models.protocol import Fit

_FIT, _TARGET, _GUIDE = "#0f62fe", "#da1e28", "#6f6f6f"


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Notebooks show plain figures only once pyplot has been used."""
        self.savefig(picture := io.BytesIO(), format="png", dpi=80)
        return picture.getvalue()


def plot_fit(result: FitResult) -> Figure:
    """Draw a fit: the state beside its target, the spectrum, the data and the convergence.

    For a chain it shows each qubit and each bond. The figure does not belong to pyplot. It shows in
    a notebook, and has `savefig`.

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
    source, count = result._source, result.state.num_qubits
    form = source.model.describe(result.state)
    size = f"chain of bond {form['bond']}" if "bond" in form else f"rank {result.rank}"
    return summary_figure(
        f"{count} qubit{'s' * (count > 1)}, {size}",
        None if result.fidelity is None else result.estimate("fidelity"),
        source.model.portrait(result.state, source.target),
        source.fit,
        len(result.warnings),
    )


def summary_figure(
    subject: str, fidelity: UFloat | None, portrait: Portrait, fit: Fit[Any], warnings: int
) -> Figure:
    figure = _Figure(figsize=(11, 7.2), layout="constrained")
    FigureCanvasAgg(figure)
    if isinstance(portrait, MatrixPortrait):
        panels = figure.subplot_mosaic("FFFTTT;EEDDCC", height_ratios=[1.5, 1])
        _draw_matrices(figure, panels["F"], panels["T"], portrait)
        _draw_spectrum(panels["E"], portrait)
    else:
        panels = figure.subplot_mosaic("QQ;BB;DC")
        _draw_chain(panels["Q"], panels["B"], portrait)
    _draw_comparison(panels["D"], fit.comparison)
    _draw_convergence(panels["C"], fit.descent.losses[1:])
    if fidelity is not None:
        subject += f", fidelity {fidelity.nominal_value:.4f} ± {fidelity.std_dev:.4f}"
    flagged = f"  ({warnings} warning(s): do not trust)" if warnings else ""
    figure.suptitle(subject + flagged, color=_TARGET if flagged else "black")
    return figure


def _draw_chain(qubits: Axes, bonds: Axes, portrait: ChainPortrait) -> None:
    """The purity of each qubit and pair beside the target's, over bars of their distance."""
    sides = [portrait.pairs] + ([] if portrait.target_pairs is None else [portrait.target_pairs])
    singles = [np.vstack([pairs[:, :, 0], pairs[-1:, 0, :]]) for pairs in sides]
    for axes, values, name, shift in ((qubits, singles, "qubit", 0), (bonds, sides, "bond", 0.5)):
        rows = [side.reshape(len(side), -1) for side in values]
        places, size = np.arange(len(rows[0])) + shift, np.sqrt(rows[0].shape[1])
        styles = (("fit", _FIT, "."), ("target", _GUIDE, "_"))
        for row, (label, colour, marker) in zip(rows, styles, strict=False):
            axes.plot(places, np.sum(row**2, axis=1) / size, marker, color=colour, label=label)
        axes.set(xlabel=name, ylabel="purity", xlim=(-0.7, len(singles[0]) - 0.3), ylim=(0, 1.25))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.legend(fontsize=8, ncols=2, loc="upper right", frameon=False)
        if len(rows) == 2:
            distance = np.linalg.norm(rows[0] - rows[1], axis=1) / np.sqrt(size)
            twin = axes.twinx()
            edges = np.append(places - 0.5, places[-1] + 0.5)
            twin.stairs(distance, edges, fill=True, color=_TARGET, alpha=0.35)
            twin.set_ylim(0, 2 * max(distance.max(), 1e-3))
            twin.set_ylabel("‖fit − target‖", color=_TARGET)


def _draw_matrices(figure: Figure, left: Axes, right: Axes, portrait: MatrixPortrait) -> None:
    """Real parts on and above the diagonal and imaginary parts below, on the likeliest states."""
    shown, alone = portrait.shown, len(portrait.blocks) == 1
    tiles = [np.triu(block.real) + np.tril(block.imag, -1) for block in portrait.blocks]
    limit = np.abs(tiles).max()
    size = portrait.dimension
    width = size.bit_length() - 1
    labels = [f"{state:0{width}b}" if width <= 12 else f"{state:#x}" for state in shown]
    scope = "" if len(shown) == size else f", {len(shown)} likeliest of {size:,} basis states"
    for axes, tile, name in zip((left, right), tiles, ("Fit", "Target"), strict=False):
        image = axes.imshow(tile, cmap="RdBu", vmin=-limit, vmax=limit)
        axes.set_yticks(range(len(shown)), labels, fontsize=7, family="monospace")
        axes.set_xticks([])
        axes.set_title(name + scope, fontsize=10)
        axes.set_xlabel("Re ρ on and above the diagonal, Im ρ below", fontsize=9)
    figure.colorbar(image, ax=left if alone else right, shrink=0.85)
    if alone:
        probabilities = np.diag(tiles[0])
        right.barh(labels, probabilities, color=_FIT)
        right.invert_yaxis()
        right.tick_params(axis="y", labelsize=7, labelfontfamily="monospace")
        right.set_title("Probabilities in the Z basis", fontsize=10)


def _draw_spectrum(axes: Axes, portrait: MatrixPortrait) -> None:
    white, values = portrait.white, portrait.eigenvalues
    floor = max(min(values.min(), white or 1) / 10, 1e-9)
    axes.bar(range(1, len(values) + 1), values, width=0.6, color=_FIT)
    if white > floor:
        axes.axhline(white, color=_GUIDE, linestyle="--", label="all others (background)")
        axes.legend(fontsize=8, loc="upper right")
    axes.set(yscale="log", ylim=(floor, 4), xlim=(0.4, max(len(values), 4) + 0.6))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="component", ylabel="eigenvalue")


def _draw_comparison(axes: Axes, comparison: Comparison) -> None:
    axes.plot(comparison.predicted, comparison.observed, ".", color=_FIT, markersize=3, alpha=0.5)
    axes.axline((0, 0), slope=1, color=_GUIDE, linewidth=1)
    axes.ticklabel_format(scilimits=(-2, 3))
    axes.set(xlabel=f"predicted {comparison.quantity}", ylabel=f"observed {comparison.quantity}")


def _draw_convergence(axes: Axes, losses: tuple[float, ...]) -> None:
    excess = np.array(losses) - min(losses, default=0)
    steps = np.flatnonzero(excess > 0)
    steps = steps[:: len(steps) // 500 + 1]
    if len(steps):
        axes.semilogy(steps + 1, excess[steps], ".-", color=_FIT)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=6))
    axes.set(xlabel="iteration", ylabel="loss above its final value")
