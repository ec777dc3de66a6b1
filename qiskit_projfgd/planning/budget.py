"""How many bases and shots give a fidelity's error bar."""

from math import ceil
from numbers import Real
from typing import Any

import numpy as np

from ..models.low_rank.forecast import variance_per_shot
from ..models.protocol import Model
from ..models.registry import CHAIN
from ..stats import thresholds
from .bases import default_count

CHAIN_SHOTS = 1_000_000
# Ten hours of QPU time by IBM's estimate, and as many circuits as a fit handles with ease.
_MAX_SHOTS, _MAX_BASES = 10**8, 20_000
# Below this the shots of a basis hardly show their own scatter.
_LEAST_SHOTS_PER_BASIS = 16


def bases_for(precision: float, model: Model[Any], width: int) -> int:
    """Enough that the choice of bases takes at most half of the variance."""
    _check(precision)
    count = default_count(model, width)
    if model is not CHAIN:
        count = max(count, ceil(2 * (thresholds.SCATTER_OF_BASES / precision) ** 2))
    return min(count, 3**width, _MAX_BASES)


def shots_for(precision: float, model: Model[Any], settings: np.ndarray, target: Any) -> int:
    """The shots of each basis, from error² = a/shots in all + b²/bases.

    ``settings`` has a row for each basis. ``target`` is in the model's form, or None if there is
    none or the bases are not Paulis.

    Raises:
        ValueError: If the precision is out of reach.
    """
    _check(precision)
    left, (bases, width) = precision**2, settings.shape
    if model is CHAIN:
        variance = thresholds.CHAIN_VARIANCE_PER_QUBIT * width
        least = float(thresholds.CHAIN_LEAST_SHOTS)
    else:
        generic = thresholds.VARIANCE_GROWTH**width - thresholds.VARIANCE_OFFSET
        variance = thresholds.PLANNING_MARGIN * (
            (target and variance_per_shot(target, settings)) or generic
        )
        least = thresholds.SHOTS_PER_DIMENSION * 2.0**width
        left -= thresholds.SCATTER_OF_BASES**2 / bases * (bases < 3**width)
    total = max(variance / max(left, precision**2 / 4), least)
    if total > _MAX_SHOTS or left < precision**2 / 4:
        needed = min(ceil(2 * (thresholds.SCATTER_OF_BASES / precision) ** 2), 3**width)
        spread = f" over {needed:,} bases" if left < precision**2 / 4 else ""
        raise ValueError(
            f"precision={precision} is out of reach: it would take about {total:,.0f} shots"
            f"{spread}, and this run can have {_MAX_SHOTS:,} over {bases:,}. Ask for a wider bar"
            + (", or for a shallow circuit use model='chain'." if total == least else ".")
        )
    return max(ceil(total / bases), _LEAST_SHOTS_PER_BASIS)


def calibration_repeats(precision: float | None, model: Model[Any], width: int, shots: int) -> int:
    """How often to run the two calibration circuits, so that their noise is half the error bar."""
    if precision is None and model is not CHAIN:
        return 1
    variance = thresholds.SHARE_OF_PAULIS**2 * width * 2 * thresholds.TYPICAL_READOUT_ERROR
    return ceil(variance / ((precision or thresholds.CHAIN_PRECISION) / 2) ** 2 / shots)


def _check(precision: object) -> None:
    if not isinstance(precision, Real) or not 0 < float(precision) < 0.5:
        raise ValueError(f"precision must be a number above 0 and below 0.5, got {precision!r}.")
