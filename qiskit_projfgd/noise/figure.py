"""The figure of a noise fit: the device's map with its faults, and each gate's infidelity."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..drawing.canvas import ALARM, FIT, GUIDE, counted, new_figure, set_title
from ..drawing.device import draw_device
from ..windows.graph import Graph
from .rates import pair_of
from .result import NoiseFit, fault_texts, qubits_of

_LISTED_FAULTS, _NAMED_GATES = 6, 30


def noise_figure(fit: NoiseFit) -> Figure:
    """The map above, with the faults in words, and the gates below."""
    figure, gates, qubits = new_figure(11, 8.5), fit.gates, qubits_of(fit)
    top, words, bottom = figure.subplots(3, height_ratios=[5, 1.3, 2])
    places = {qubit: place for place, qubit in enumerate(qubits)}
    # A coupler with several gates shows its worst.
    gates = gates.sort_values("infidelity")
    values = {
        pair_of(places[first], places[second]): max(infidelity, 0)
        for (first, second), infidelity in zip(gates.qubits, gates.infidelity, strict=True)
    }
    marked = [tuple(places[qubit] for qubit in owner) for owner in fit.faults.qubits]
    graph = Graph.of(len(qubits), values).as_rustworkx
    draw_device(top, graph, values, "infidelity of the gate", names=qubits, marked=marked)
    texts = fault_texts(fit)
    lines = texts[:_LISTED_FAULTS]
    if len(texts) > _LISTED_FAULTS:
        lines.append(f"The table of faults has {len(texts) - _LISTED_FAULTS} more.")
    words.text(0, 1, "\n".join(lines) or "No rate is a fault.", va="top", wrap=True, fontsize=8)
    words.set_axis_off()
    _draw_gates(bottom, gates)
    faults = f"{counted(len(texts), 'fault')} marked in red" if texts else "no fault"
    set_title(
        figure, f"The noise of {counted(len(qubits), 'qubit')}, with {faults}", len(fit.warnings)
    )
    return figure


def _draw_gates(axes: Axes, gates: pd.DataFrame) -> None:
    places = np.arange(len(gates))
    axes.bar(places, gates.coherent, color=ALARM, alpha=0.5, label="its coherent part")
    axes.errorbar(places, gates.infidelity, gates.error, fmt=".", color=FIT, lw=0.8, label="fitted")
    if gates.reported.notna().any():
        label = "reported by the backend, for IBM with one-qubit gates and idle neighbours"
        axes.plot(places, gates.reported, "_", color=GUIDE, label=label)
    axes.set_xticks([])
    if len(gates) <= _NAMED_GATES:
        axes.set_xticks(places, [f"{first}-{second}" for first, second in gates.qubits])
    axes.set(xlabel="two-qubit gates, from best to worst", ylabel="infidelity")
    axes.legend(frameon=False, ncols=3, loc="upper left")
    axes.spines[["top", "right"]].set_visible(False)
