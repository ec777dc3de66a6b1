"""The steps of fitting a chain or a network, in order: reduce the shots, grow, correct, check."""

from abc import abstractmethod
from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np
from scipy.special import ndtr

from ...direct.fidelity import variance_per_drawn_shot
from ...direct.readout import stuck_qubits
from ...execution.shards import local_workers, single_threaded_blas
from ...measurements.data import Data
from ...stats import diagnostics, thresholds
from ...stats.goodness import GoodnessOfFit
from ...targets.target import IdealState, as_target
from ...windows.reduction import Shots
from ...windows.values import Parities
from ..monitor import Monitor, monitoring
from ..options import LOCAL_SIZES, MAX_WINDOW, FitOptions
from ..protocol import LOCAL_SHOTS, Comparison, FitProblem, Model, ShotNeeds
from .candidate import Candidate, WindowLoss
from .debias import Overlap, debiased, with_scaled_errors
from .geometry import Geometry
from .growth import Growth
from .independence import ErrorScores
from .local_fit import LocalFit, overlap_error
from .local_state import check_scorable
from .soundness import hidden_noise, model_failures, objection_to, shared_noise, too_pure

_COMPARED = 2000
# 729 bases hold each setting of six neighbours once, and others join them.
_DEFAULT_BASES = 900
# Bases that are not Paulis couple a window's values. The matrices for that may be this large.
_COUPLED_ENTRIES = 1 << 25


class LocalModel(Model):
    """A model that is fitted to the Paulis of neighbouring qubits."""

    own_options: ClassVar[tuple[str, ...]] = LOCAL_SIZES
    is_dense = False
    default_shots = LOCAL_SHOTS

    @abstractmethod
    def geometry(self, width: int, options: FitOptions) -> Geometry:
        """How its sites are joined."""

    def check(self, width: int, options: FitOptions) -> None:
        if options.client is not None:
            raise ValueError(
                f"A {self.name} is fitted on one machine, in seconds. Leave client unset."
            )
        if not isinstance(options.init, str):
            self.geometry(width, options).state_of(as_target(options.init, width, "init"))

    def suits(self, problem: FitProblem, options: FitOptions) -> bool:
        return self.mismatch(problem, options) is None

    def objection(self, target: IdealState, options: FitOptions) -> str | None:
        return objection_to(self.geometry(target.num_qubits, options), target)

    def check_target(self, target: IdealState) -> None:
        check_scorable(target)

    def options_for(self, problem: FitProblem, options: FitOptions) -> FitOptions:
        target = problem.target
        hopeless = (
            target is not None and target.is_pure and self.objection(target, options) is not None
        )
        return options.cheapest() if hopeless else options

    def favoured_bases(
        self, problem: FitProblem, count: int, options: FitOptions, rng: np.random.Generator
    ) -> np.ndarray:
        plain = super().favoured_bases(problem, count, options, rng)
        return np.vstack(
            [plain, self.geometry(problem.width, options).even_settings(count - len(plain), rng)]
        )

    def default_bases(self, problem: FitProblem) -> int:
        return _DEFAULT_BASES

    def target_share(self, target: IdealState) -> float:
        """Only a direct fidelity needs many. A few serve to measure a GHZ-like coherence."""
        return (
            0.5
            if variance_per_drawn_shot(target) < thresholds.DRAWN_VARIANCE
            else thresholds.COHERENCE_SHARE
        )

    def shot_needs(self, problem: FitProblem, bases: np.ndarray | None) -> ShotNeeds:
        per_shot = thresholds.LOCAL_VARIANCE_PER_QUBIT * problem.width
        return ShotNeeds(per_shot, least=thresholds.LOCAL_LEAST_SHOTS)

    def error_floor(self, problem: FitProblem, options: FitOptions) -> float:
        if problem.target is None or not problem.target.is_pure:
            return 0.0
        geometry = self.geometry(problem.width, options)
        lost = geometry.lost_weight(problem.target, geometry.counted_bond)
        return min(thresholds.FIDELITY_PER_LOST_WEIGHT * lost / 2, 0.5)

    def fit(self, data: Data, options: FitOptions) -> LocalFit:
        counts = None if data.is_values else data.read_counts()
        if counts is None:
            raise ValueError(
                f"model={self.name!r} needs counts. Expectation values get the low-rank model."
            )
        self.check(data.num_qubits, options)
        shots, geometry = Shots(counts, options.threads), self.geometry(counts.num_qubits, options)
        with (
            single_threaded_blas,
            monitoring(options) as monitor,
            local_workers(options.threads) as workers,
        ):
            reduced, rng = _reduced(shots, geometry), np.random.default_rng(options.seed or 0)
            # The first descents use one core, so the scores are worked out beside them.
            pending = workers.later(partial(ErrorScores, shots, reduced, *rng.spawn(1)))
            if counts.is_blind or stuck_qubits(counts):
                # No size of the model makes up for what was not measured.
                options = options.cheapest()
            growth = Growth(reduced, options, monitor, rng)
            first, scores = growth.start(), pending()
            hopeless = scores.distant_errors() > thresholds.HOPELESS_SHARING
            if hopeless and not first.links_distant_qubits:
                # No size of the model explains errors that distant qubits share.
                growth = replace(growth, options=options.cheapest())
            return _fit(shots, growth, first, scores)


def _reduced(shots: Shots, geometry: Geometry) -> WindowLoss:
    width = geometry.longest
    while (
        not shots.aligned
        and width > 3
        and len(geometry.cover(width).sets) * 16**width > _COUPLED_ENTRIES
    ):
        width -= 1
    if geometry.has_parities and shots.data.num_qubits > width:
        parities = shots.parities()
    else:
        parities = Parities(np.zeros(0, int), shots.data.axes[:0], *np.zeros((3, 0)))
    return WindowLoss(geometry, shots.windows(geometry.cover(width)), parities)


def _fit(shots: Shots, growth: Growth, first: Candidate, scores: ErrorScores) -> LocalFit:
    geometry, options, monitor = growth.data.geometry, growth.options, growth.monitor
    fit = growth.grown(first)
    if fit.fails_data and not monitor.stopped and (options.max_window or MAX_WINDOW) > 4:
        # Short windows can miss a whole state, and a start can be unlucky.
        rival = growth.grown(growth.pure_start(MAX_WINDOW))
        fit = rival if monitor.stopped or rival.gain_over(fit) > 0 else fit
    if fit.size.kraus == 1 and _is_mixed(shots, fit, debiased(fit, fit.state)):
        fit = growth.mixed(fit)
    purest = fit.state.purity()
    if fit.size.kraus > 1 and geometry.has_parities and fit.links_distant_qubits:
        fit = growth.least_pure(fit)
    own = debiased(fit, fit.state)
    state = fit.state if fit.size.kraus == 1 else with_scaled_errors(fit, own.value)

    failures = list(
        filter(
            None,
            [diagnostics.unconverged(fit.descent), *model_failures(shots, fit, first, growth.rng)],
        )
    )
    shared = scores.shared_errors(fit)
    flattered = (
        fit.size.kraus == 1
        and own.value < 1 - thresholds.NOTABLE_BIAS
        and _is_mixed(shots, fit, own)
    )
    hidden = 0.0 if failures else _hidden_noise(growth, fit, own)
    doubts = [
        too_pure(own.value) if flattered else None,
        None if failures else shared_noise(shared, geometry.name),
        hidden_noise(hidden, geometry.name),
    ]
    return LocalFit(
        state=state,
        data=shots.data,
        descent=fit.descent,
        goodness=_goodness(fit),
        comparison=_comparison(fit),
        warnings=(*failures, *filter(None, doubts)),
        undetermined=bool(failures or any(doubts)),
        candidate=fit,
        growth=replace(growth, options=replace(options, callback=None), monitor=Monitor()),
        shots=shots,
        own=own,
        unseen_purity=max(purest - state.purity(), 0),
        shared=shared,
        hidden=hidden,
        unsound=bool(failures),
    )


def _hidden_noise(growth: Growth, fit: Candidate, own: Overlap) -> float:
    """How much lower the logarithm of a fidelity is in the least pure fit that suits the data."""
    if not fit.data.may_hide_errors(fit.size.bond):
        return 0.0
    options = replace(growth.options, bond=fit.size.bond, kraus=None, max_kraus=None)
    rival = replace(growth, options=options).least_pure(fit)
    purities = [found.purity for found in (own, debiased(rival, rival.state))]
    ours, theirs = np.log(np.clip(purities, 1e-300, 1))
    return float(max(ours - theirs, 0) / 2)


def _is_mixed(shots: Shots, fit: Candidate, own: Overlap) -> bool:
    """One test of the whole state sees faint noise that no single window shows."""
    return 1 - own.value > thresholds.MIXED_CHAIN_ERRORS * overlap_error(shots, fit, own)


def _goodness(fit: Candidate) -> GoodnessOfFit:
    (found, expected, spread), values = fit.excess, fit.data.windows.values
    signal = np.vdot(values, fit.loss.windows.weigh(values))
    misfit = np.sqrt(fit.surplus / max(signal, fit.surplus, 1e-300))
    return GoodnessOfFit(found, expected, float(ndtr((expected - found) / spread)), float(misfit))


def _comparison(fit: Candidate) -> Comparison:
    """The best measured Paulis."""
    windows = fit.data.windows
    best = np.argsort(-windows.weights, axis=None, kind="stable")[:_COMPARED]
    best = best[windows.weights.flat[best] > 0]
    return Comparison("Pauli value", windows.values.flat[best], fit.predicted[0].flat[best])
