"""A dense state beside its target, and its eigenvalues."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .canvas import FIT, GUIDE

_SHOWN_STATES = 16
SHOWN_EIGENVALUES = 12


class Entries(Protocol):
    """A density matrix that gives some of its entries."""

    def diagonal(self) -> np.ndarray: ...

    def block(self, states: np.ndarray) -> np.ndarray: ...


def draw_matrices(left: Axes, right: Axes, states: Sequence[Entries]) -> None:
    """Real parts on and above the diagonal and imaginary parts below, on the likeliest states."""
    weights = np.sum([state.diagonal() for state in states], axis=0)
    shown, alone = np.sort(np.argsort(weights)[-_SHOWN_STATES:]), len(states) == 1
    blocks = [state.block(shown) for state in states]
    tiles = [np.triu(block.real) + np.tril(block.imag, -1) for block in blocks]
    limit = np.abs(tiles).max()
    size = len(weights)
    width = size.bit_length() - 1
    labels = [f"{state:0{width}b}" if width <= 12 else f"{state:#x}" for state in shown]
    scope = "" if len(shown) == size else f", {len(shown)} likeliest of {size:,} basis states"
    for axes, tile, name in zip((left, right), tiles, ("Fit", "Target"), strict=False):
        image = axes.imshow(tile, cmap="RdBu", vmin=-limit, vmax=limit)
        axes.set_yticks(range(len(shown)), labels, fontsize=7, family="monospace")
        axes.set_xticks([])
        axes.set_title(name + scope, fontsize=10)
        axes.set_xlabel("Re ρ on and above the diagonal, Im ρ below", fontsize=9)
    left.figure.colorbar(image, ax=left if alone else right, shrink=0.85)
    if alone:
        probabilities = np.diag(tiles[0])
        right.barh(labels, probabilities, color=FIT)
        right.invert_yaxis()
        right.tick_params(axis="y", labelsize=7, labelfontfamily="monospace")
        right.set_title("Probabilities in the Z basis", fontsize=10)


def draw_spectrum(axes: Axes, values: np.ndarray, white: float) -> None:
    """Draw the largest eigenvalues. ``white`` is the one that all the others have, if they do."""
    floor = max(min(values.min(), white or 1) / 10, 1e-9)
    axes.bar(range(1, len(values) + 1), values, width=0.6, color=FIT)
    if white > floor:
        axes.axhline(white, color=GUIDE, linestyle="--", label="all others (background)")
        axes.legend(fontsize=8, loc="upper right")
    axes.set(yscale="log", ylim=(floor, 4), xlim=(0.4, max(len(values), 4) + 0.6))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="component", ylabel="eigenvalue")
