"""The one decision on what to publish: the direct fidelity where it is of use, or the model's."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Literal, NamedTuple, TypeAlias, cast

import numpy as np

from ..direct.fidelity import DirectFidelity, direct_estimate
from ..direct.jitter import MAX_JITTER_QUBITS
from ..direct.readout import stuck_qubits
from ..kernels.synthetic import simulated
from ..measurements.data import Data
from ..models.options import FitOptions
from ..models.protocol import Fit, FitProblem
from ..models.registry import ChosenModel, choose_model
from ..stats import diagnostics, thresholds
from ..stats.estimate import Estimate, UnseenTargetError
from ..targets.circuits import NotSimulableError
from ..targets.factors import VECTOR_QUBITS
from ..targets.orders import best_order
from ..targets.target import IdealState

Method: TypeAlias = Literal["direct", "bound", "model"]


class Fidelity(NamedTuple):
    """All that is known of the fidelity to one target.

    Attributes:
        target: The target, in the order of its qubits that the data support.
        published: The number to report.
        method: Whether that was measured directly, is only bounded, or rests on the model.
        direct: The direct estimate, before it is clipped to the range from 0 to 1.
        warnings: Reasons to distrust the published value.
        fitted: The fidelity of the fitted state itself.
        readout_shift: How much readout mitigation added to the published value.
        disagreement: A warning about the fit, if it contradicts the direct estimate.
    """

    target: IdealState
    published: Estimate
    method: Method
    direct: Estimate | None
    warnings: tuple[str, ...]
    fitted: float | None = None
    readout_shift: float | None = None
    disagreement: str | None = None

    @property
    def of_state(self) -> float | None:
        """The fitted state's own fidelity, unless the measured one clearly contradicts it."""
        if self.fitted is None or self.method == "model":
            return self.fitted
        value, error = self.published
        allowed = max(thresholds.CONTRADICTING_ERRORS * error, thresholds.CONTRADICTING_GAP)
        return value if abs(self.fitted - value) > allowed else self.fitted


def published_fidelity(
    data: Data, orders: dict[str, IdealState], fitted: tuple[ChosenModel, Fit] | None = None
) -> Fidelity:
    """The fidelity to a target, which ``orders`` has in each order that it may be meant in.

    Raises:
        ValueError: If there is no fit to fall back on, and the data give no direct fidelity.
    """
    chosen, fit = fitted or (None, None)
    options = FitOptions() if chosen is None else chosen.options
    measure = cache(partial(_measured, data, options))
    target, note = best_order(orders, lambda state: _first_guess(state, fit, measure))
    measured, alarm = measure(target), stuck_readout(data)
    found = (
        _from_counts(data, target, measured, fit) if isinstance(measured, DirectFidelity) else None
    )
    if fitted is not None:
        found = _beside_fit(found, target, *fitted)
    elif alarm is not None:
        raise ValueError(alarm)
    elif found is None:
        raise cast(ValueError, measured)
    elif found.method == "direct" and found.published.error > thresholds.HOPELESS_ERROR:
        raise UnseenTargetError(
            f"their bases and shots see too little of the target, and give {found.published}"
        )
    if alarm is not None:
        whole_range = found.published.widened(np.inf)
        found = found._replace(
            published=whole_range, direct=None, warnings=(alarm,), disagreement=None
        )
    mitigated = diagnostics.mostly_mitigation(found.readout_shift, found.published.value)
    messages = tuple(filter(None, [note, *found.warnings, None if alarm else mitigated]))
    return found._replace(published=found.published.within(0, 1), warnings=messages)


def stuck_readout(data: Data) -> str | None:
    """A warning if the readout of some qubit of a state tells nothing."""
    stuck = stuck_qubits(data)
    return diagnostics.stuck_readout(list(stuck), list(stuck.values()))


def _measured(data: Data, options: FitOptions, target: IdealState) -> DirectFidelity | ValueError:
    """The direct fidelity, or the reason that there is none."""
    try:
        if data.input_dimension > 1:
            raise UnseenTargetError("they are of a process")
        return direct_estimate(data, target, options.threads, options.client)
    except (UnseenTargetError, NotSimulableError) as refusal:
        return refusal


def _first_guess(
    target: IdealState,
    fit: Fit | None,
    measure: Callable[[IdealState], DirectFidelity | ValueError],
) -> float:
    """A quick fidelity, for telling one order of the target's qubits from another."""
    if fit is None or target.num_qubits > VECTOR_QUBITS:
        measured = measure(target)
        if isinstance(measured, DirectFidelity):
            return measured.estimate.value
    return 0.0 if fit is None else fit.fitted_fidelity(target) or 0.0


def _from_counts(
    data: Data, target: IdealState, measured: DirectFidelity, fit: Fit | None
) -> Fidelity:
    """A direct fidelity, with the drift that only a fit can show where few bases share it."""
    counts = data.local_counts
    if measured.bounds is None:
        if (
            fit is None
            and counts is not None
            and counts.detector.is_pauli_like
            and (counts.is_complete or counts.num_qubits <= MAX_JITTER_QUBITS)
        ):
            fit = choose_model(FitProblem(counts.num_qubits), FitOptions()).fit(counts)
        drift = 0.0 if fit is None else fit.drift_error(target)
        measured = measured._replace(estimate=measured.estimate.at_least(drift))
    method: Method = "direct" if measured.bounds is None else "bound"
    messages = tuple(filter(None, [measured.warning]))
    return Fidelity(target, measured.estimate, method, measured.estimate, messages)


def _beside_fit(
    found: Fidelity | None, target: IdealState, chosen: ChosenModel, fit: Fit
) -> Fidelity:
    """What a fit adds to a direct fidelity. Its own value stands in for a missing or poor one."""
    fitted, direct = fit.fitted_fidelity(target), None if found is None else found.direct
    if found is None or fit.may_replace(found.published):
        own, messages = fit.fidelity(target)
        if not target.is_pure and fitted is not None and np.isfinite(own.error):
            own = own.reaching(min(fitted / _fidelity_if_exact(target, chosen, fit), 1))
        if found is None or (
            own.error < found.published.error and own.agrees_with(found.published)
        ):
            method: Method = "direct" if fit.measures_fidelity(target) else "model"
            found = Fidelity(target, own, method, direct, (*fit.warnings, *messages))
    disagreement = None
    if fitted is not None and direct is not None:
        disagreement = diagnostics.fidelities_disagree(fitted, direct)
    return found._replace(
        fitted=fitted,
        readout_shift=_readout_shift(fit.data, found, chosen.options),
        disagreement=disagreement,
    )


def _fidelity_if_exact(target: IdealState, chosen: ChosenModel, fit: Fit) -> float:
    """The fitted fidelity that a state which is exactly this mixed target would get.

    A fit misses the target's small eigenvalues, which no refit of it can show.
    """
    data = simulated(fit.measured, target.factor, chosen.options.refit_rng())
    return max(chosen.model.fit(data, chosen.options.lasting()).fitted_fidelity(target) or 0, 1e-9)


def _readout_shift(data: Data, found: Fidelity, options: FitOptions) -> float | None:
    """Measured again without mitigation, or for a model's number to first order in the errors."""
    counts, value = data.local_counts, found.published.value
    if counts is None or not counts.detector.has_readout_error:
        return None
    if found.method != "model" and counts.input_dimension == 1:
        with suppress(UnseenTargetError):
            raw = counts.read_by(counts.detector.ideal, None)
            return value - direct_estimate(raw, found.target, options.threads).estimate.value
    contrasts = np.abs(np.linalg.det(counts.detector.assignments[:, 0]))
    return float(value * (1 - np.prod(1 - thresholds.SHARE_OF_PAULIS * (1 - contrasts))))
