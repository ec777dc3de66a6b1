"""Figures that do not belong to pyplot, and the colours that all of them share."""

import io

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

FIT, ALARM, GUIDE = "#0f62fe", "#da1e28", "#6f6f6f"


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Notebooks show plain figures only once pyplot has been used."""
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=80)
        return picture.getvalue()


def new_figure(width: float, height: float) -> Figure:
    """An empty figure of this size in inches."""
    figure = _Figure(figsize=(width, height), layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def counted(count: int, noun: str) -> str:
    """Such as "1 qubit" or "2 qubits"."""
    return f"{count} {noun}{'s' * (count != 1)}"


def set_title(figure: Figure, title: str, warnings: int) -> None:
    """A figure travels without its result, so its title says if there were warnings."""
    if warnings:
        title += f"  (read the {counted(warnings, 'warning')} first)"
    figure.suptitle(title, color=ALARM if warnings else "black")
