"""What a run will do, decided before any shot, and the trouble that can be foreseen."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from ..estimators.direct import variance_per_drawn_shot
from ..models.protocol import Model
from ..models.registry import Choice, frugal_model
from ..stats import thresholds
from ..targets.factors import VECTOR_QUBITS
from ..targets.target import Edge, IdealState
from .budget import Budget


@dataclass(frozen=True)
class Plan:
    """`job_info` shows it, the run follows it, and the analysis reads it back from the metadata.

    Attributes:
        model: The model that will be fitted, or None for another fitter.
        edges: The pairs of measured qubits that the circuit's gates join, if they are known.
        bases: The number of tomography circuits.
        calibration_circuits: The number of circuits that measure the readout error.
        shots: The shots of each circuit.
        read_qubits: The physical qubits that are read, which routing may have changed.
        swaps: The swaps that routing added.
    """

    model: str | None
    edges: Sequence[Edge] | None
    bases: int
    shots: int
    read_qubits: Sequence[int]
    swaps: int
    warnings: tuple[str, ...]
    calibration_circuits: int = 0

    def as_metadata(self) -> dict[str, Any]:
        return json.loads(json.dumps(asdict(self)))


def hopeless_target(choice: Choice, target: IdealState | None) -> str | None:
    """A warning if neither the model nor a direct estimate can give a fidelity."""
    if (
        target is None
        or not target.is_pure
        or (objection := choice.model.objection(target, choice.settings)) is None
    ):
        return None
    if (
        target.num_qubits <= VECTOR_QUBITS
        or variance_per_drawn_shot(target)
        < thresholds.LOCAL_LEAST_SHOTS * thresholds.USELESS_ERROR**2
    ):
        return None
    return (
        "This run cannot give the fidelity of the whole state. The target is too far from a "
        f"stabiliser state to be measured directly, and the model does not hold it. {objection} "
        "The data will still serve for a few qubits at a time, as in fit_counts(data, qubits=[0, "
        "1, 2])."
    )


def too_few_shots(rows: int, circuits: int, shots: int, other: Model | None) -> str | None:
    """``rows`` is the dimension of a dense fit, whose noise costs about rows / all shots of
    fidelity.
    """
    if rows <= max(thresholds.NOTABLE_LOSS * circuits * shots, 1 << 10):
        return None
    wanted = float(f"{thresholds.SHOTS_PER_DIMENSION * rows / circuits:.2g}")
    return (
        f"{circuits} circuits of {shots:,} shots are too few to fit this many qubits, so the "
        f"fitted state would be mostly noise. Take about shots={wanted:.0f}"
        + (
            "."
            if other is None
            else (
                f", or use model={other.name!r}, which holds this circuit's state and needs far "
                "fewer."
            )
        )
    )


def needlessly_dear(budget: Budget, total: int) -> str | None:
    """A warning if another model would reach the precision with far fewer shots."""
    if (other := frugal_model(budget.situation, budget.choice)) is None:
        return None
    needs = other.shot_needs(budget.situation, None)
    enough = max(needs.per_shot / budget.precision**2, needs.least)
    if total < thresholds.DEAR_FACTOR * enough:
        return None
    return (
        f"This plan is needlessly expensive: precision={budget.precision} takes {total:,} shots "
        f"with model={budget.choice.model.name!r}. With model={other.name!r}, which holds this "
        f"circuit's state, about {enough:,.0f} would do."
    )
