"""One fit from start to end: choose the model, fit, and only then look at the target."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..checks import checked_qubits
from ..files.count_files import CountFiles
from ..measurements.counts import Measurements
from ..models.low_rank.channel import Channel
from ..models.options import Settings
from ..models.protocol import Evidence, Fit, Score, Target
from ..models.registry import CHANNEL, model_of
from ..stats.estimate import calibration_error
from ..targets.circuits import Recipe
from ..targets.orders import best_reading
from .estimates import Source, as_ufloat, varied
from .result import FitResult
from .targets import target_readings


def fit_state(
    evidence: Evidence,
    settings: Settings,
    target: Target | Recipe | None,
    qubits: Sequence[int] | None = None,
) -> FitResult:
    """Fit a state, leaving it to the caller to announce the warnings."""
    if settings.bootstrap_samples and target is None:
        raise ValueError("bootstrap_samples gives the error of a fidelity, so it needs a target.")
    if isinstance(evidence, CountFiles) and (settings.client is None or qubits is not None):
        evidence = evidence.read_all()
    width = None
    if qubits is not None and isinstance(evidence, Measurements):
        width = evidence.num_qubits
        qubits = checked_qubits("qubits", qubits, width, empty=False)
        evidence = evidence.marginal(qubits)
    model = model_of(evidence, settings)
    with model.problem(evidence, settings) as problem:
        # A bad target is refused before the work, and a good one is put aside until after it.
        width = width or problem.num_qubits
        readings = {} if target is None else target_readings(model, target, width, qubits)
        fit, scored, score = problem.fit(), None, None
        if readings:
            scored, order = best_reading(readings, fit.state.fidelity)
            score = _calibrated(problem.score(fit, scored), evidence)
            score = score._replace(warnings=tuple(filter(None, [order, *score.warnings])))
    published = None if score is None else score.published
    source = Source(model, evidence, _lasting(settings), fit, scored, published)
    return _result(source, score)


def fit_channel(
    counts: Measurements, settings: Settings, target: Channel | None, classical_qubits: int = 0
) -> tuple[Fit[Channel], Score | None]:
    with CHANNEL.problem(counts, settings, classical_qubits) as problem:
        fit = problem.fit()
        if target is None:
            return fit, None
        score = problem.score(fit, target)
    if score.published is None:
        with CHANNEL.problem(counts, _lasting(settings)) as problem:
            published = varied(fit.state, problem.variations(fit), lambda c: c.fidelity(target))
        score = score._replace(published=published)
    return fit, _calibrated(score, counts)


def _lasting(settings: Settings) -> Settings:
    """The settings for later estimates, without what belongs to the fit's own moment."""
    return replace(
        settings,
        client=None,
        callback=None,
        init="spectral",
        bootstrap_samples=0,
        max_iterations=None,
    )


def _calibrated(score: Score, evidence: Evidence) -> Score:
    relative = calibration_error(evidence) if isinstance(evidence, Measurements) else 0.0
    direct, published = (
        e and e.widened(relative * e.value) for e in (score.direct, score.published)
    )
    return score._replace(direct=direct, published=published and published.within(0, 1))


def _result(source: Source, score: Score | None) -> FitResult:
    fit, samples = source.fit, () if score is None else score.samples
    return FitResult(
        state=fit.state,
        model=source.model.name,
        fidelity=None if score is None else score.fitted,
        fidelity_error=float(np.std(samples, ddof=1)) if samples else None,
        direct_fidelity=None if score is None or score.direct is None else as_ufloat(score.direct),
        eigenvalue_correction=fit.correction,
        goodness_of_fit=fit.goodness,
        stop_reason=fit.descent.reason,
        history=fit.descent.losses[1:],
        warnings=fit.warnings + (() if score is None else score.warnings),
        _source=source,
        _bootstrap=samples,
    )
