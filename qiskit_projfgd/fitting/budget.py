"""How many bases and shots give an error bar, from error² = a / all shots + b / bases."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil
from numbers import Real
from typing import cast

import numpy as np

from ..direct.fidelity import variance_per_drawn_shot
from ..models.protocol import FitProblem, ShotNeeds
from ..models.registry import ChosenModel, frugal_model, what_serves
from ..stats import thresholds
from ..targets.factors import MAX_DENSE_QUBITS, VECTOR_QUBITS
from ..targets.target import IdealState

# Some hours of QPU time, and as many circuits as a fit handles with ease.
MAX_SHOTS, _MAX_BASES = 10**8, 20_000
# Below this the shots of a basis hardly show their own scatter.
LEAST_SHOTS_PER_BASIS = 16
# No run comes near this precision, and the square of a smaller one could round to zero.
_FINEST = 1e-12


def check_effort(precision: object, qpu_seconds: object, of_fidelity: bool = True) -> None:
    """Refuse a precision or a budget that is no fitting number, or both at once."""
    widest = 0.5 if of_fidelity else np.inf
    if precision is not None and not (
        isinstance(precision, Real) and _FINEST <= float(precision) < widest
    ):
        raise ValueError(
            f"precision must be a number from {_FINEST} to below {widest}, got {precision!r}."
        )
    if qpu_seconds is not None and not (
        isinstance(qpu_seconds, Real) and 0 < float(qpu_seconds) < np.inf
    ):
        raise ValueError(f"qpu_seconds must be a positive number, got {qpu_seconds!r}.")
    if precision is not None and qpu_seconds is not None:
        raise ValueError("Give precision or qpu_seconds, not both: each sets the shots.")


@dataclass(frozen=True)
class Budget:
    """What an error bar costs for one model and target.

    Attributes:
        available: How many distinct bases exist.
        readout_errors: Each qubit's mean error if the run undoes them, and otherwise empty.
        precision: The error bar that is wanted, if one is.
        of_fidelity: Whether that is the fidelity's, and not an observable's.
    """

    chosen: ChosenModel
    problem: FitProblem
    available: int
    readout_errors: Sequence[float] = ()
    precision: float | None = None
    of_fidelity: bool = True

    def count(self, affordable: float | None = None) -> int:
        """Enough bases that their choice takes at most half of the variance.

        ``affordable`` is the number of all shots, if a budget sets it.
        """
        usual = self.chosen.model.default_bases(self.problem)
        if self.precision is None and affordable is None:
            return self._all_if_complete(usual)
        needs = self.needs(None)
        variance = self.precision**2 if self.precision else needs.per_shot / cast(float, affordable)
        wanted = max(
            thresholds.DIRECT_BASES if self.is_direct else usual,
            ceil(2 * needs.per_basis / variance),
        )
        most = (
            _MAX_BASES if affordable is None else max(int(affordable) // LEAST_SHOTS_PER_BASIS, 1)
        )
        return min(self._all_if_complete(wanted), _MAX_BASES, most)

    def _all_if_complete(self, count: int) -> int:
        """Where all Pauli bases would be measured, so are all those of any other kind."""
        width, inputs = self.problem.width, self.problem.inputs
        complete = count >= 4**inputs * 3 ** (width - inputs)
        return self.available if complete else min(count, self.available)

    def calibration_ratio(self, needs: ShotNeeds) -> float:
        """The calibration's shots for each shot of tomography that make the bar smallest.

        Of a / N + c / M at a fixed N + M, the least is at M / N = √(c / a).
        """
        errors = np.clip(self.readout_errors, thresholds.LEAST_READOUT_ERROR, 0.4)
        # Each of two circuits gets half of the shots, and gives one of a qubit's two rates.
        variances = 4 * errors * (1 - errors) / (1 - 2 * errors) ** 2
        return float(np.sqrt(needs.readout_slope**2 * variances.sum() / needs.per_shot))

    def shots(self, count: int, needs: ShotNeeds) -> int:
        """The shots of each of ``count`` bases that give the precision.

        Raises:
            ValueError: If the precision is out of reach.
        """
        wanted = cast(float, self.precision) ** 2
        # With every basis measured, their choice adds nothing.
        left = wanted if count == self.available else wanted - needs.per_basis / count
        per_shot = needs.per_shot * (1 + self.calibration_ratio(needs))
        total = max(per_shot / max(left, wanted / 5), needs.least)
        if total <= MAX_SHOTS and left >= wanted / 5:
            return max(ceil(total / count), LEAST_SHOTS_PER_BASIS)
        needed = f"{total:,.0f} shots"
        if left < wanted / 5:
            needed += f" over {min(ceil(2 * needs.per_basis / wanted), self.available):,} bases"
        remedy = "Ask for a wider bar"
        if other := frugal_model(self.problem, self.chosen):
            remedy += f", or use model={other.name!r}"
        raise ValueError(
            f"precision={self.precision} is out of reach: it would take about {needed}, and this "
            f"run can have {MAX_SHOTS:,} over {count:,}. {remedy}."
        )

    def needs(self, bases: np.ndarray | None) -> ShotNeeds:
        """The forecast for the fidelity. ``bases`` are its Pauli settings, if they are known."""
        if self.is_direct:
            return self._direct_needs
        return self.chosen.model.shot_needs(self.problem, bases)

    @cached_property
    def is_direct(self) -> bool:
        """Whether the published fidelity will be a direct one from bases drawn for the target."""
        (model, options), target = self.chosen, self.problem.target
        if target is None or target.num_qubits <= MAX_DENSE_QUBITS:
            return False
        if target.stabilizers is None and model.is_dense:
            return False
        direct, modelled = (
            self._direct_needs.per_shot,
            model.shot_needs(self.problem, None).per_shot,
        )
        leeway = max(1, thresholds.USEFUL_DIRECT_ERROR / (self.precision or 1)) ** 2
        if direct < modelled * leeway:
            return True
        return bool(np.isfinite(direct)) and model.objection(target, options) is not None

    def too_few_shots(self, count: int, shots: int) -> str | None:
        """A warning about a dense fit, whose noise costs about its dimension / all shots."""
        if not self.chosen.model.is_dense or (
            self.precision and (self.is_direct or not self.of_fidelity)
        ):
            return None
        rows = 1 << self.problem.width
        if rows <= max(thresholds.NOTABLE_LOSS * count * shots, 1 << 10):
            return None
        wanted = float(f"{thresholds.SHOTS_PER_DIMENSION * rows / count:.2g}")
        message = (
            f"{count} circuits of {shots:,} shots are too few to fit this many qubits, so the "
            f"fitted state would be mostly noise. Take about shots={wanted:.0f}"
        )
        other = frugal_model(self.problem, self.chosen)
        if other is None:
            return f"{message}."
        return (
            f"{message}, or use model={other.name!r}, which holds this state and needs far fewer."
        )

    def needlessly_dear(self, total: int) -> str | None:
        """A warning if another model would reach the precision with far fewer shots."""
        if self.precision is None:
            return None
        other = frugal_model(self.problem, self.chosen)
        if other is None:
            return None
        needs = other.shot_needs(self.problem, None)
        enough = max(needs.per_shot / self.precision**2, needs.least)
        if total < thresholds.DEAR_FACTOR * enough:
            return None
        return (
            f"This plan is needlessly expensive: precision={self.precision} takes {total:,} shots "
            f"with model={self.chosen.model.name!r}. With model={other.name!r}, which holds this "
            f"circuit's state, about {enough:,.0f} would do."
        )

    def hopeless_target(self) -> str | None:
        """A warning if neither the model nor a direct estimate can give a good fidelity."""
        (model, options), target = self.chosen, self.problem.target
        if target is None or not target.is_pure or target.num_qubits <= VECTOR_QUBITS:
            return None
        wanted = thresholds.USELESS_ERROR
        if self.precision is not None and self.of_fidelity:
            wanted = self.precision
        reason = model.mismatch(self.problem, options)
        if reason is None and (floor := model.error_floor(self.problem, options)) > wanted:
            reason = f"It is so entangled that the error bar stays near {floor:.2g} at any shots."
        useless = thresholds.LOCAL_LEAST_SHOTS * thresholds.USELESS_ERROR**2
        measured = self.precision is not None and self.is_direct
        if reason is None or measured or variance_per_drawn_shot(target) < useless:
            return None
        return (
            "This run cannot give the fidelity of the whole state, or only roughly. The target is "
            "too far from a stabiliser state to be measured directly, and the model does not hold "
            f"it. {reason} {what_serves(self.problem, self.chosen)}"
        )

    @cached_property
    def _direct_needs(self) -> ShotNeeds:
        """Only the drawn bases count, and undoing readout error stretches each qubit's outcomes."""
        target = cast(IdealState, self.problem.target)
        stretches = (1 - 2 * np.clip(self.readout_errors, 0, 0.4)) ** -2
        stretch = float(np.prod(1 + thresholds.SHARE_OF_PAULIS * (stretches - 1)))
        share = self.chosen.model.target_share(target)
        return ShotNeeds(
            variance_per_drawn_shot(target) * stretch / share,
            thresholds.SCATTER_OF_BASES**2 / share,
            thresholds.LOCAL_LEAST_SHOTS,
        )
