"""How many bases and shots give a fidelity's error bar, from error² = a / all shots + b / bases."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil
from numbers import Real
from typing import cast

import numpy as np

from ..estimators.direct import variance_per_drawn_shot
from ..models.protocol import Model, ShotNeeds, Situation
from ..models.registry import Choice, frugal_model
from ..stats import thresholds
from ..targets.factors import MAX_DENSE_QUBITS
from ..targets.target import IdealState

# Ten hours of QPU time by IBM's estimate, and as many circuits as a fit handles with ease.
_MAX_SHOTS, _MAX_BASES = 10**8, 20_000
# Below this the shots of a basis hardly show their own scatter.
_LEAST_SHOTS_PER_BASIS = 16


@dataclass(frozen=True)
class Budget:
    """What a precision costs for one model and target.

    ``readout_errors`` has each qubit's mean error if the run undoes them, and is empty otherwise.
    """

    precision: float
    choice: Choice
    situation: Situation
    readout_errors: Sequence[float] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.precision, Real) or not 0 < float(self.precision) < 0.5:
            raise ValueError(
                f"precision must be a number above 0 and below 0.5, got {self.precision!r}."
            )

    def bases(self) -> int:
        """Enough that the choice of bases takes at most half of the variance."""
        width = self.situation.width
        usual = (
            thresholds.DIRECT_BASES if self.is_direct else self.choice.model.default_bases(width)
        )
        wanted = max(usual, ceil(2 * self._needs(None).per_basis / self.precision**2))
        return min(wanted, 3**width, _MAX_BASES)

    def shots(self, count: int, bases: np.ndarray | None) -> int:
        """The shots of each of ``count`` bases. ``bases`` are their Pauli settings, if known.

        Raises:
            ValueError: If the precision is out of reach.
        """
        needs, wanted, available = self._needs(bases), self.precision**2, 3**self.situation.width
        left = wanted * (
            1 - thresholds.CALIBRATION_SHARE * bool(len(self.readout_errors))
        ) - needs.per_basis / count * (count < available)
        total = max(needs.per_shot / max(left, wanted / 5), needs.least)
        if total > _MAX_SHOTS or left < wanted / 5:
            spread = (
                f" over {min(ceil(2 * needs.per_basis / wanted), available):,} bases"
                if left < wanted / 5
                else ""
            )
            other = frugal_model(self.situation, self.choice)
            raise ValueError(
                f"precision={self.precision} is out of reach: it would take about {total:,.0f} "
                f"shots{spread}, and this run can have {_MAX_SHOTS:,} over {count:,}. Ask for a "
                "wider bar" + ("." if other is None else f", or use model={other.name!r}.")
            )
        return max(ceil(total / count), _LEAST_SHOTS_PER_BASIS)

    @cached_property
    def is_direct(self) -> bool:
        """Whether the published fidelity will be a direct one from bases drawn for the target."""
        (model, settings), target = self.choice, self.situation.target
        if target is None or target.num_qubits <= MAX_DENSE_QUBITS:
            return False
        if target.stabilizers is None and model.default_shots is None:
            return False
        own_total = model.shot_needs(self.situation, None).per_shot / self.precision**2
        useful = (
            self._direct_needs().per_shot
            < own_total * max(self.precision, thresholds.USEFUL_DIRECT_ERROR) ** 2
        )
        return useful or (
            np.isfinite(self._direct_needs().per_shot)
            and model.objection(target, settings) is not None
        )

    def _needs(self, bases: np.ndarray | None) -> ShotNeeds:
        return (
            self._direct_needs()
            if self.is_direct
            else self.choice.model.shot_needs(self.situation, bases)
        )

    def _direct_needs(self) -> ShotNeeds:
        """Only the drawn bases count, and undoing readout error stretches each qubit's outcomes."""
        target = cast(IdealState, self.situation.target)
        stretch = np.prod(
            1
            + thresholds.SHARE_OF_PAULIS
            * ((1 - 2 * np.clip(self.readout_errors, 0, 0.4)) ** -2 - 1)
        )
        share = self.choice.model.target_share(target)
        return ShotNeeds(
            variance_per_drawn_shot(target) * float(stretch) / share,
            thresholds.SCATTER_OF_BASES**2 / share,
            thresholds.LOCAL_LEAST_SHOTS,
        )


def calibration_repeats(precision: float | None, model: Model, width: int, shots: int) -> int:
    """How often to run the two calibration circuits, so that their noise is half the error bar."""
    if precision is None and model.default_shots is None:
        return 1
    variance = thresholds.SHARE_OF_PAULIS**2 * width * 2 * thresholds.TYPICAL_READOUT_ERROR
    return ceil(
        variance
        / (thresholds.CALIBRATION_SHARE * (precision or thresholds.LOCAL_PRECISION) ** 2)
        / shots
    )
