"""A map of the qubits, with each coupler coloured by a number."""

from collections.abc import Mapping, Sequence

import numpy as np
import rustworkx as rx
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from scipy.stats import median_abs_deviation

from ..stats import thresholds
from .canvas import ALARM, FIT, GUIDE

# With more qubits than this their numbers would hide the map.
_NUMBERED_UP_TO = 200
_LONGEST_ROW = 20
_LISTED_PAIRS = 5


def draw_device(
    axes: Axes,
    graph: rx.PyGraph,
    values: Mapping[tuple[int, int], float],
    label: str,
    faulty: bool = True,
    names: Sequence[int] | None = None,
    marked: Sequence[tuple[int, ...]] | None = None,
) -> None:
    """With ``faulty``, a large value is bad, and the title names the pairs that stand out.

    ``names`` are the numbers to write on the qubits. If the faults are known, ``marked`` has the
    qubits of each, which get a ring in place of that title.
    """
    places, count = _places(graph), graph.num_nodes()
    numbers = np.array(list(values.values()))
    largest = max(numbers.max(initial=0), 0.02 if marked is None else 0.002)
    colours = LinearSegmentedColormap.from_list(
        "couplers", ["#d0d5dc", "#f1c21b", ALARM] if faulty else ["#d0d5dc", FIT]
    )
    scale = min(1.0, 9 / np.sqrt(count))
    lines = LineCollection(
        [places[list(pair)] for pair in values],
        array=numbers,
        cmap=colours,
        linewidths=scale * (4 + 9 * (numbers / largest) ** 4),
    )
    lines.set_norm(PowerNorm(2, 0, largest))
    axes.add_collection(lines)
    axes.scatter(
        places[:, 0],
        places[:, 1],
        s=190 * scale**2,
        color="white",
        edgecolors=GUIDE,
        linewidths=0.6,
        zorder=2,
    )
    for qubit in range(count if count <= _NUMBERED_UP_TO else 0):
        axes.text(
            places[qubit, 0],
            places[qubit, 1],
            str(qubit if names is None else names[qubit]),
            ha="center",
            va="center_baseline",
            fontsize=7 * scale,
        )
    for qubits in marked or ():
        x, y = places[list(qubits)].mean(axis=0)
        axes.scatter(x, y, s=900 * scale**2, facecolors="none", edgecolors=ALARM, zorder=3)
    if faulty and marked is None:
        axes.set_title(_outliers_in_words(values), fontsize=10)
    axes.figure.colorbar(
        lines,
        ax=axes,
        label=label,
        shrink=0.85,
        ticks=largest * np.array([0, 0.5, 0.75, 1]),
        format="%.2g",
    )
    axes.margins(0.05, 0.08)
    axes.set_axis_off()


def _outliers_in_words(values: Mapping[tuple[int, int], float]) -> str:
    """An error spreads to the neighbouring pairs, so this says what was seen, and not its cause."""
    numbers = np.array(list(values.values()))
    usual = np.median(numbers)
    # A distance is relative to the pair's signal, which varies threefold even under even noise.
    margin = max(
        thresholds.CLEAR_ERRORS * median_abs_deviation(numbers, scale="normal"),
        2 * usual,
        thresholds.NOTABLE_BIAS,
    )
    worst = sorted(values, key=values.__getitem__, reverse=True)
    # A pair with under half of the worst one's distance may only feel that one's error.
    least = max(usual + margin, values[worst[0]] / 2)
    outliers = [pair for pair in worst if values[pair] > least]
    if not outliers:
        return "No pair stands out from the others."
    listed = ", ".join(f"{a}-{b} ({values[a, b]:.3f})" for a, b in outliers[:_LISTED_PAIRS])
    more = len(outliers) - _LISTED_PAIRS
    if more > 0:
        listed += f" and {more} more"
    text = f"Pairs that stand out: {listed}."
    for qubit in set.intersection(*map(set, outliers)) if len(outliers) > 1 else ():
        if all(pair in outliers for pair in values if qubit in pair):
            text += f" They are all the pairs of qubit {qubit}."
    return f"{text} fit_noise finds the cause."


def _places(graph: rx.PyGraph) -> np.ndarray:
    """Rows as on IBM's chips where the numbering allows it, and otherwise rustworkx's layout."""
    rows = _in_rows(graph)
    if rows is not None:
        return rows
    layout = rx.kamada_kawai_layout(graph)
    places = np.array([layout[qubit] for qubit in range(graph.num_nodes())])
    places -= places.mean(axis=0)
    return places @ np.linalg.svd(places, full_matrices=False)[2].T


def _in_rows(graph: rx.PyGraph) -> np.ndarray | None:
    """Neighbours with consecutive numbers lie side by side, and any other lies one row lower."""
    count, edges = graph.num_nodes(), np.sort(np.array(graph.edge_list()).reshape(-1, 2))
    steps = np.where(np.diff(edges) == 1, [1, 0], [0, -1])
    if steps[:, 0].all():
        row, column = np.divmod(np.arange(count), _LONGEST_ROW)
        return np.column_stack([np.where(row % 2, _LONGEST_ROW - 1 - column, column), -row])
    incidence = np.eye(count)[edges[:, 1]] - np.eye(count)[edges[:, 0]]
    places = np.linalg.lstsq(incidence, steps, rcond=None)[0]
    exact = (
        np.allclose(incidence @ places, steps)
        and len(np.unique(places.round(3) + 0.0, axis=0)) == count
    )
    return places if exact else None
