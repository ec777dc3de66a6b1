"""The steps of fitting a chain or a network, in order: reduce the shots, grow, correct, check."""

from abc import abstractmethod
from typing import Any

import numpy as np
from scipy.special import ndtr

from ...estimators.direct import variance_per_drawn_shot
from ...execution.shards import single_threaded_blas
from ...measurements.count_files import CountFiles, Data
from ...measurements.expectations import PauliTable
from ...stats import diagnostics, thresholds
from ...stats.goodness import GoodnessOfFit
from ...targets.target import IdealState, as_target
from ..monitor import monitoring
from ..protocol import Comparison, Model, ShotNeeds, Situation
from ..settings import Settings
from .candidate import Candidate
from .checks import model_failures, objection_to, shared_noise, too_pure
from .debias import Overlap, debiased, with_scaled_errors
from .fit import LocalFit, overlap_error
from .geometry import Geometry
from .growth import Growth
from .independence import ErrorScores
from .loss import WindowLoss
from .settings import MAX_WINDOW, LocalSettings
from .state import check_scorable
from .statistics.shots import Shots
from .statistics.windows import Parities

_COMPARED = 2000
# 729 bases hold each setting of six neighbours once, and others join them.
_DEFAULT_BASES = 900
# Bases that are not Paulis couple the values of a window. Their matrices may have this many
# entries.
_COUPLED_ENTRIES = 1 << 25


class LocalModel(Model):
    settings_type = LocalSettings
    default_shots = 1_000_000

    @abstractmethod
    def geometry(self, width: int, settings: Any) -> Geometry: ...

    def check(self, width: int, settings: Any) -> None:
        if settings.client is not None:
            raise ValueError(
                f"A {self.name} is fitted on one machine, in seconds. Leave client unset."
            )
        if not isinstance(settings.init, str):
            self.geometry(width, settings).state_of(as_target(settings.init, width, "init"))

    def objection(self, target: IdealState, settings: Any) -> str | None:
        return objection_to(self.geometry(target.num_qubits, settings), target)

    def check_target(self, target: IdealState) -> None:
        check_scorable(target)

    def completed(self, settings: Any, situation: Situation) -> Settings:
        target = situation.target
        hopeless = (
            target is not None and target.is_pure and self.objection(target, settings) is not None
        )
        return settings.cheapest() if hopeless else settings

    def favoured_bases(
        self, situation: Situation, count: int, settings: Any, rng: np.random.Generator
    ) -> np.ndarray:
        plain = super().favoured_bases(situation, count, settings, rng)
        return np.vstack(
            [plain, self.geometry(situation.width, settings).even_settings(count - len(plain), rng)]
        )

    def default_bases(self, width: int) -> int:
        return min(3**width, _DEFAULT_BASES)

    def target_share(self, target: IdealState) -> float:
        """Only a direct fidelity needs many. A few serve to measure a GHZ-like coherence."""
        return (
            0.5
            if variance_per_drawn_shot(target) < thresholds.DRAWN_VARIANCE
            else thresholds.COHERENCE_SHARE
        )

    def shot_needs(self, situation: Situation, bases: np.ndarray | None) -> ShotNeeds:
        return ShotNeeds(
            thresholds.LOCAL_VARIANCE_PER_QUBIT * situation.width, 0, thresholds.LOCAL_LEAST_SHOTS
        )

    def fit(self, data: Data, settings: Any) -> LocalFit:
        if isinstance(data, PauliTable):
            raise ValueError(
                f"model={self.name!r} needs counts. Expectation values get the low-rank model."
            )
        self.check(data.num_qubits, settings)
        counts = data.read_all() if isinstance(data, CountFiles) else data
        if len(counts.detector.blind_qubits(counts.settings)) == counts.num_qubits:
            raise ValueError(
                f"None of the {counts.num_qubits} qubits is measured along three axes, so there "
                f"is no {self.name} to fit. Measure a few hundred bases from sample_bases. For a "
                "GHZ parity scan, use direct_fidelity."
            )
        shots, geometry = (
            Shots(counts, settings.threads),
            self.geometry(counts.num_qubits, settings),
        )
        with single_threaded_blas, monitoring(settings) as monitor:
            reduced, rng = _reduced(shots, geometry), np.random.default_rng(settings.seed or 0)
            scores = ErrorScores(shots, reduced, rng)
            # No size of the model explains errors that distant qubits share, so growing it is in
            # vain.
            settings = (
                settings.cheapest()
                if scores.distant_errors() > thresholds.HOPELESS_SHARING
                else settings
            )
            return _fit(shots, Growth(reduced, settings, monitor, rng), scores)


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


def _fit(shots: Shots, growth: Growth, scores: ErrorScores) -> LocalFit:
    geometry, settings, monitor = growth.data.geometry, growth.settings, growth.monitor
    if isinstance(settings.init, str):
        first = growth.pure_start(4)
    else:
        first = growth.given_start(
            geometry.state_of(as_target(settings.init, shots.data.num_qubits, "init"))
        )
    fit = growth.grown(first)
    if (
        fit.unexplained > thresholds.NOTABLE_BIAS
        and not monitor.stopped
        and (settings.max_window or MAX_WINDOW) > 4
    ):
        # Short windows can miss a whole state, and a start can be unlucky.
        rival = growth.grown(growth.pure_start(MAX_WINDOW))
        fit = rival if monitor.stopped or rival.gain_over(fit) > 0 else fit
    if fit.size.kraus == 1 and _is_mixed(shots, fit, debiased(fit, fit.state)):
        fit = growth.mixed(fit)
    purest = fit.state.purity()
    if (
        fit.size.kraus > 1
        and geometry.has_parities
        and geometry.is_linked(fit.transfers, fit.data.windows.width)
    ):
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
    doubts = [
        too_pure(own.value) if flattered else None,
        None if failures else shared_noise(shared, geometry.name),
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
        growth=growth,
        shots=shots,
        own=own,
        unseen_purity=max(purest - state.purity(), 0),
        shared=shared,
        unsound=bool(failures),
    )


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
