"""Which fidelity is published: the direct one wherever it is of use, and otherwise the model's."""

from contextlib import suppress
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ..estimators.direct import direct_estimate
from ..measurements.count_files import Data
from ..measurements.counts import Measurements
from ..models.protocol import Fit
from ..models.settings import Settings
from ..stats import diagnostics, thresholds
from ..stats.estimate import Estimate, UnseenTargetError
from ..targets.circuits import NotSimulableError
from ..targets.factors import VECTOR_QUBITS
from ..targets.target import IdealState

Method: TypeAlias = Literal["direct", "model"]


class Fidelity(NamedTuple):
    """All that is known of the fidelity to one target.

    Attributes:
        published: The number to report.
        method: Whether that was measured directly, or rests on the model.
        direct: The direct estimate, before it is clipped to the range from 0 to 1.
        fitted: The fidelity of the fitted state itself.
        samples: The same for each refit that the user asked for.
        readout_shift: How much readout mitigation added to the published value.
        warnings: Reasons to distrust the published value.
        disagreement: A warning about the fit, if it contradicts the direct estimate.
    """

    published: Estimate
    method: Method
    direct: Estimate | None
    fitted: float | None
    samples: tuple[float, ...]
    readout_shift: float | None
    warnings: tuple[str, ...]
    disagreement: str | None


def fidelity_to(target: IdealState, fit: Fit, settings: Settings) -> Fidelity:
    fitted, direct = fit.fitted_fidelity(target), _direct(fit, target, settings)
    method: Method = "direct"
    if direct is None or fit.may_replace(direct):
        own, messages = fit.fidelity(target)
        if direct is None or (own.error < direct.error and own.agrees_with(direct)):
            method, published, messages = "model", own, [*fit.warnings, *messages]
    if direct is not None and method == "direct":
        published, messages = direct, list(filter(None, [diagnostics.missed_target(direct)]))
    refits = (
        settings.bootstrap_samples if fitted is not None and fit.descent.reason != "callback" else 0
    )
    return Fidelity(
        published.within(0, 1),
        method,
        direct,
        fitted,
        tuple(fit.fidelity_of(state, target) for state in fit.resampled(refits)) if refits else (),
        _readout_shift(fit.data, target, published.value, method, settings),
        tuple(messages),
        None
        if direct is None or fitted is None
        else diagnostics.fidelities_disagree(fitted, direct),
    )


def best_guess(target: IdealState, fit: Fit, settings: Settings) -> float:
    """A quick fidelity, for telling one order of the target's qubits from another."""
    if target.num_qubits > VECTOR_QUBITS and (direct := _direct(fit, target, settings)) is not None:
        return direct.value
    return fit.fitted_fidelity(target) or 0.0


def _direct(fit: Fit, target: IdealState, settings: Settings) -> Estimate | None:
    if getattr(fit.data, "preparations", None) is not None:
        return None
    try:
        found = direct_estimate(fit.measured, target, settings.threads, settings.client)
    except (UnseenTargetError, NotSimulableError):
        return None
    return Estimate(found.value, max(found.error, fit.drift_error(target)))


def _readout_shift(
    data: Data, target: IdealState, value: float, method: Method, settings: Settings
) -> float | None:
    """Measured again without mitigation, or for a model's number taken to first order in the
    errors.
    """
    if not isinstance(data, Measurements) or not data.detector.has_readout_error:
        return None
    if method == "direct":
        with suppress(UnseenTargetError):
            return (
                value
                - direct_estimate(
                    data.read_by(data.detector.ideal, None), target, settings.threads
                ).value
            )
    contrasts = np.abs(np.linalg.det(data.detector.assignments[:, 0]))
    return float(value * (1 - np.prod(1 - thresholds.SHARE_OF_PAULIS * (1 - contrasts))))
