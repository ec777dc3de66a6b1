"""The one decision on what to publish: the direct fidelity where it is of use, or the model's."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ..direct.fidelity import DirectFidelity, direct_estimate, would_drawn_bases_help
from ..direct.readout import stuck_qubits
from ..kernels.synthetic import simulated
from ..measurements.data import Data
from ..models.options import FitOptions
from ..models.protocol import Fit, FitProblem
from ..models.registry import ChosenModel, choose_model
from ..stats import diagnostics, thresholds
from ..stats.estimate import DRAW_FOR_TARGET, KEEP_IDENTITIES, Estimate, UnseenTargetError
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


def published_fidelity(chosen: ChosenModel, fit: Fit, orders: dict[str, IdealState]) -> Fidelity:
    """The fidelity of a fit's data to a target, which ``orders`` has in each possible order."""
    data = fit.measured
    measure = cache(partial(_measured, data, chosen.options))
    target, note = best_order(orders, lambda state: _first_guess(state, fit, measure))

    measured, direct = measure(target), None
    if isinstance(measured, DirectFidelity):
        direct = _from_counts(target, measured, fit)
    fidelity = _beside_fit(direct, target, chosen, fit)

    alarm = stuck_readout(data)
    if alarm is not None:
        whole_range = fidelity.published.widened(np.inf)
        fidelity = fidelity._replace(
            published=whole_range, direct=None, warnings=(alarm,), disagreement=None
        )
    elif mitigated := diagnostics.mostly_mitigation(
        fidelity.readout_shift, fidelity.published.value
    ):
        fidelity = fidelity._replace(warnings=(*fidelity.warnings, mitigated))
    return _finished(fidelity, note)


def measured_fidelity(data: Data, orders: dict[str, IdealState]) -> Fidelity:
    """The same where there is no fit to fall back on.

    Raises:
        ValueError: If the data give no direct fidelity.
    """
    alarm = stuck_readout(data)
    if alarm is not None:
        raise ValueError(alarm)
    measure = cache(partial(_measured, data, FitOptions()))
    target, note = best_order(orders, lambda state: _first_guess(state, None, measure))
    measured = measure(target)
    if not isinstance(measured, DirectFidelity):
        raise measured

    witness = _fit_that_shows_drift(data) if measured.bounds is None else None
    fidelity = _from_counts(target, measured, witness)
    if fidelity.method == "direct" and fidelity.published.error > thresholds.HOPELESS_ERROR:
        raise UnseenTargetError(
            f"their bases and shots see too little of the target, and give {fidelity.published}",
            drawn=not would_drawn_bases_help(data, target),
        )
    return _finished(fidelity, note)


def with_true_advice(messages: Sequence[str], data: Data, fidelity: Fidelity) -> list[str]:
    """The warnings, without the advice to draw bases for the target if that has been done."""
    advice = f" {DRAW_FOR_TARGET}"
    if not any(advice in message for message in messages):
        return list(messages)
    if fidelity.method == "bound" or would_drawn_bases_help(data, fidelity.target):
        return list(messages)
    return [message.replace(advice, "").replace(f" {KEEP_IDENTITIES}", "") for message in messages]


def _finished(fidelity: Fidelity, note: str | None) -> Fidelity:
    """Within the range of a fidelity, and with the note on the order of the target's qubits."""
    messages = fidelity.warnings if note is None else (note, *fidelity.warnings)
    return fidelity._replace(published=fidelity.published.within(0, 1), warnings=messages)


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


def _fit_that_shows_drift(data: Data) -> Fit | None:
    """Where few bases share an estimate, only the residuals of a fit show their scatter."""
    counts = data.local_counts
    if counts is None or not counts.detector.is_pauli_like:
        return None
    if counts.num_qubits > thresholds.MAX_JITTER_QUBITS and not counts.is_complete:
        return None
    return choose_model(FitProblem(counts.num_qubits), FitOptions()).fit(counts)


def _from_counts(target: IdealState, measured: DirectFidelity, fit: Fit | None) -> Fidelity:
    """A direct fidelity, whose bar covers the drift that the fit shows."""
    method: Method = "bound"
    if measured.bounds is None:
        method = "direct"
        if fit is not None:
            widened = measured.estimate.at_least(fit.drift_error(target))
            measured = measured._replace(estimate=widened)
    messages = () if measured.warning is None else (measured.warning,)
    return Fidelity(target, measured.estimate, method, measured.estimate, messages)


def _beside_fit(
    measured: Fidelity | None, target: IdealState, chosen: ChosenModel, fit: Fit
) -> Fidelity:
    """What a fit adds to a direct fidelity. Its own value stands in for a missing or poor one."""
    fitted = fit.fitted_fidelity(target)
    if measured is None:
        best = _from_model(target, chosen, fit, fitted)
    else:
        best = measured
        if fit.may_replace(measured.published):
            modelled = _from_model(target, chosen, fit, fitted)
            is_narrower = modelled.published.error < measured.published.error
            if is_narrower and modelled.published.agrees_with(measured.published):
                best = modelled._replace(direct=measured.direct)

    disagreement = None
    if fitted is not None and best.direct is not None:
        disagreement = diagnostics.fidelities_disagree(fitted, best.direct)
    shift = _readout_shift(fit.data, best, chosen.options)
    return best._replace(fitted=fitted, readout_shift=shift, disagreement=disagreement)


def _from_model(
    target: IdealState, chosen: ChosenModel, fit: Fit, fitted: float | None
) -> Fidelity:
    estimate, messages = fit.fidelity(target)
    if not target.is_pure and fitted is not None and np.isfinite(estimate.error):
        estimate = estimate.reaching(min(fitted / _fidelity_if_exact(target, chosen, fit), 1))
    method: Method = "direct" if fit.measures_fidelity(target) else "model"
    return Fidelity(target, estimate, method, None, (*fit.warnings, *messages))


def _fidelity_if_exact(target: IdealState, chosen: ChosenModel, fit: Fit) -> float:
    """The fitted fidelity that a state which is exactly this mixed target would get.

    A fit misses the target's small eigenvalues, which no refit of it can show.
    """
    data = simulated(fit.measured, target.factor, chosen.options.refit_rng())
    return max(chosen.model.fit(data, chosen.options.lasting()).fitted_fidelity(target) or 0, 1e-9)


def _readout_shift(data: Data, fidelity: Fidelity, options: FitOptions) -> float | None:
    """Measured again without mitigation, or for a model's number to first order in the errors."""
    counts, value = data.local_counts, fidelity.published.value
    if counts is None or not counts.detector.has_readout_error:
        return None
    if fidelity.method != "model" and counts.input_dimension == 1:
        with suppress(UnseenTargetError):
            raw = counts.read_by(counts.detector.ideal, None)
            return value - direct_estimate(raw, fidelity.target, options.threads).estimate.value
    contrasts = np.abs(np.linalg.det(counts.detector.assignments[:, 0]))
    return float(value * (1 - np.prod(1 - thresholds.SHARE_OF_PAULIS * (1 - contrasts))))
