"""A map of the qubits, with each coupler coloured by a number."""

from collections.abc import Mapping

import numpy as np
import rustworkx as rx
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, PowerNorm

from .colours import ALARM, FIT, GUIDE

# With more qubits than this their numbers would hide the map.
_NUMBERED_UP_TO = 200
_LONGEST_ROW = 20


def draw_device(
    axes: Axes,
    graph: rx.PyGraph,
    values: Mapping[tuple[int, int], float],
    label: str,
    named: int = 3,
) -> None:
    """The ``named`` couplers with the largest values are listed in the title and labelled."""
    places, count = _places(graph), graph.num_nodes()
    numbers = np.array(list(values.values()))
    largest = max(numbers.max(initial=0), 0.02)
    colours = LinearSegmentedColormap.from_list(
        "couplers", ["#d0d5dc", "#f1c21b", ALARM] if named else ["#d0d5dc", FIT]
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
            str(qubit),
            ha="center",
            va="center_baseline",
            fontsize=7 * scale,
        )
    worst = sorted(values, key=values.__getitem__, reverse=True)[:named]
    if worst:
        listed = ", ".join(f"{a}-{b} ({values[a, b]:.3f})" for a, b in worst)
        centre = _centre_of_fault(values, worst[0])
        axes.set_title(
            f"Furthest from the target: {listed}. The fault centres on {centre[0]}-{centre[1]}.",
            fontsize=10,
        )
        axes.annotate(
            "{}-{}".format(*centre),
            places[list(centre)].mean(axis=0),
            (0, -17),
            ha="center",
            textcoords="offset points",
            color=ALARM,
            weight="bold",
        )
    axes.figure.colorbar(
        lines,
        ax=axes,
        label=label,
        shrink=0.85,
        ticks=largest * np.array([0, 0.5, 0.75, 1]),
        format="%.2f",
    )
    axes.margins(0.05, 0.08)
    axes.set_axis_off()


def _centre_of_fault(
    values: Mapping[tuple[int, int], float], worst: tuple[int, int]
) -> tuple[int, int]:
    """Of the worst pair and those beside it, the one whose qubits both spoil all of their pairs.

    A bad coupler does that to its own two qubits, and to no other.
    """

    def least_at(qubit: int) -> float:
        return min(value for pair, value in values.items() if qubit in pair)

    beside = [pair for pair in values if set(pair) & set(worst)]
    return max(beside, key=lambda pair: (min(map(least_at, pair)), values[pair]))


def _places(graph: rx.PyGraph) -> np.ndarray:
    """Rows as on IBM's chips where the numbering allows it, and otherwise rustworkx's layout."""
    if (rows := _in_rows(graph)) is not None:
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
