"""The steps of a chain fit, in order: grow, check, correct, score."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
from scipy.special import ndtr

from ...execution.memory import require_memory
from ...execution.shards import local_workers
from ...measurements.counts import Measurements
from ...measurements.expectations import PauliTable
from ...measurements.observables import PAULIS
from ...stats import diagnostics, thresholds
from ...stats.estimate import Estimate
from ...stats.goodness import GoodnessOfFit
from ...targets.circuits import Recipe
from ...targets.trains import draw_paulis
from ..local.debias import Overlap, corrected, debiased
from ..local.growth import MAX_BOND, Growth, Stage
from ..local.windows import MAX_WINDOW, Shots
from ..low_rank.state import MAX_DENSE_QUBITS, as_state
from ..monitor import monitoring
from ..options import Settings
from ..portraits import ChainPortrait, Comparison
from ..protocol import Evidence, Fit, Score, State, Target, Variations
from . import reach
from .loss import ChainLoss
from .real_form import stacked
from .state import ChainState, as_chain, check_scorable

_COMPARED = 2000


class _Notes(NamedTuple):
    stage: Stage
    own_overlap: Overlap
    unseen_purity: float


@dataclass(frozen=True, eq=False)
class ChainProblem:
    shots: Shots
    settings: Settings
    growth: Growth

    @property
    def num_qubits(self) -> int:
        return self.shots.data.num_qubits

    def fit(self) -> Fit[ChainState]:
        growth, init = self.growth, self.settings.init
        if isinstance(init, str):
            first = growth.pure_start(4)
        else:
            first = growth.given_start(stacked(as_chain(init, self.num_qubits, "init").tensors))
        stage = growth.grown(first)
        if self._unexplained(stage) > thresholds.NOTABLE_BIAS and not growth.monitor.stopped:
            # Short windows can miss a whole state, and a start can be unlucky.
            rival = growth.grown(growth.pure_start(MAX_WINDOW))
            stage = rival if growth.monitor.stopped or rival.gain_over(stage) > 0 else stage
        own = debiased(stage, stage.state)
        if stage.size.kraus == 1 and self._is_mixed(stage, own):
            stage = growth.mixed(stage)
            own = debiased(stage, stage.state)
        purest = stage.state.purity()
        if stage.size.kraus > 1 and self._is_linked(stage):
            stage = growth.least_pure(stage)
            own = debiased(stage, stage.state)
        state = stage.state if stage.size.kraus == 1 else corrected(stage, own.value)
        return Fit(
            state,
            stage.size.kraus,
            stage.descent,
            self._goodness(stage),
            tuple(filter(None, self._doubts(stage, first, own))),
            _comparison(stage),
            notes=_Notes(stage, own, max(purest - state.purity(), 0)),
        )

    def score(self, fit: Fit[ChainState], target: ChainState) -> Score:
        stage, fitted = cast(_Notes, fit.notes).stage, fit.state.fidelity(target)
        resampled = self._refits(stage, self.settings.bootstrap_samples)
        samples = tuple(state.fidelity(target) for state in resampled)
        if target.kraus > 1:
            return Score(fitted, None, None, samples)
        published, doubt = self._with_error(stage, debiased(stage, target)), self._beyond(target)
        messages = (doubt or diagnostics.wide_error(published),)
        return Score(
            fitted,
            None,
            published.widened(0.5 * bool(doubt)),
            samples,
            tuple(filter(None, messages)),
        )

    def purity(self, fit: Fit[ChainState]) -> Estimate:
        """Tr ρ² is close to Tr(ρσ)² / Tr σ², for the fit σ."""
        stage, own, unseen = cast(_Notes, fit.notes)
        found = self._with_error(stage, own)
        ratio = found.value / max(own.fitted, 1e-300)
        # Whatever the windows miss counts as noise, so a fit in doubt bounds nothing from above.
        return Estimate(ratio * found.value, 2 * ratio * found.error).widened(
            0.5 if fit.warnings else unseen / 2
        )

    def variations(self, fit: Fit[ChainState]) -> Variations[ChainState]:
        stage = cast(_Notes, fit.notes).stage
        return Variations(None, self._refits(stage, thresholds.REFITS), [stage.state])

    def _is_mixed(self, stage: Stage, own: Overlap) -> bool:
        """One test of the whole chain sees faint noise that no single window shows."""
        variance = self.shots.variance(stage.windows, stage.loss.parities, own.slopes)
        return 1 - own.value > thresholds.MIXED_CHAIN_ERRORS * np.sqrt(variance)

    def _with_error(self, stage: Stage, found: Overlap) -> Estimate:
        """The error from the shots, from the model's size, and from what the fit leaves over."""
        variance = self.shots.variance(stage.windows, stage.loss.parities, found.slopes)
        value = float(np.clip(found.value, 1e-300, 1))
        unresolved = min(thresholds.CHAIN_DOUBT_SHOTS / self.shots.data.shots.sum(), 1)
        relative = np.hypot.reduce(
            [
                thresholds.CHAIN_DOUBT * np.log(value) * np.sqrt(unresolved),
                self._unexplained(stage),
                self._noise_bias(stage),
            ]
        )
        return Estimate(found.value, float(np.sqrt(variance))).widened(relative * value)

    def _unexplained(self, stage: Stage) -> float:
        """The surplus chi-squared of one shot, which is about the fidelity that it stands for."""
        return stage.surplus / self.shots.data.shots.sum()

    def _noise_bias(self, stage: Stage) -> float:
        return stage.parameters / self.shots.data.shots.sum()

    def _goodness(self, stage: Stage) -> GoodnessOfFit:
        found, expected, spread = stage.excess
        signal = np.vdot(stage.windows.values, stage.loss.windows.weigh(stage.windows.values))
        misfit = np.sqrt(stage.surplus / max(signal, stage.surplus, 1e-300))
        return GoodnessOfFit(
            found, expected, float(ndtr((expected - found) / spread)), float(misfit)
        )

    def _doubts(self, stage: Stage, first: Stage, own: Overlap) -> Iterator[str | None]:
        data, width = self.shots.data, stage.windows.width
        yield diagnostics.unconverged(stage.descent)
        yield diagnostics.blind(data.detector.blind_qubits(data.settings))
        local = stage.windows.narrowed(min(stage.size.window, 4))
        yield diagnostics.thin_windows(local.unmeasured_share(), local.width)
        yield diagnostics.too_noisy(self._noise_bias(stage), "chain", "Take more shots.")
        yield diagnostics.missed_pair(
            reach.missed_pair(self.shots, stage.transfers, self.growth.rng)
        )
        yield diagnostics.chain_misfit(
            self._unexplained(stage), _parity_misfit(stage), *stage.size[:2]
        )
        if (
            stage.size.kraus == 1
            and own.value < 1 - thresholds.NOTABLE_BIAS
            and self._is_mixed(stage, own)
        ):
            yield diagnostics.too_pure(own.value)
        if self.num_qubits > width:
            bits = -np.log2(max(stage.state.purity(), 1e-300)) / self.num_qubits
            yield diagnostics.featureless_windows(bits, width)
        # The first fit is pure, and so holds all the coherence that the windows allow.
        if self._is_linked(stage) and not any(map(self._is_measured_cat, (stage, first))):
            yield diagnostics.distant_coherence("The state", width)

    def _is_linked(self, stage: Stage) -> bool:
        return bool(reach.distant_links(stage.transfers, stage.windows.width).any())

    def _is_measured_cat(self, stage: Stage) -> bool:
        return reach.is_measured_cat(stage.transfers, stage.parities, stage.windows.width)

    def _beyond(self, target: ChainState) -> str | None:
        """Whether the fidelity to this target depends on more than the data can show."""
        width, parities = self.growth.windows.width, self.growth.parities
        transfers, lost = reach.narrowed_target(target, MAX_BOND)
        if lost > thresholds.NOTABLE_LOSS:
            return diagnostics.entangled_target(target.bond)
        linked = reach.distant_links(transfers, width).any()
        if linked and not reach.is_measured_cat(transfers, parities, width):
            return diagnostics.distant_coherence("The target", width)
        return None

    def _refits(self, stage: Stage, count: int) -> Iterator[ChainState]:
        seed = self.settings.bootstrap_seed
        rng = self.growth.rng if seed is None else np.random.default_rng(seed)
        for _ in range(count):
            shots = Shots(self.shots.data.redrawn(rng))
            windows = shots.windows(stage.size.window)
            windows = windows.sharpened(
                stage.predicted[:, :: 4 ** (stage.windows.width - windows.width)]
            )
            loss = ChainLoss(windows, shots.parities().take(stage.loss.parities.rows))
            yield self.growth.descend(stage.size, loss, stage.descent.factor, seen=False).state


class ChainModel:
    name = "chain"

    def check(self, num_qubits: int, settings: Settings) -> None:
        if settings.client is not None:
            raise ValueError("A chain is fitted on one machine, in seconds. Leave client unset.")
        for name in settings.low_rank_options:
            raise ValueError(
                f"{name} is an option of the low-rank model, and these {num_qubits} qubits are "
                "fitted as a chain. Leave it unset: bond, kraus and window set a chain's size."
            )
        if max(settings.window or 0, settings.max_window or 0) > MAX_WINDOW:
            raise ValueError(f"window and max_window must be at most {MAX_WINDOW}.")
        bond = settings.bond or settings.max_bond or MAX_BOND
        needed = num_qubits * (400.0 * bond**4 + 3e3 * bond**2 * (settings.kraus or 1) + 6e5)
        require_memory(needed, f"A chain of {num_qubits} qubits", "Lower bond or max_bond.")
        if not isinstance(settings.init, str):
            as_chain(settings.init, num_qubits, "init")

    @contextmanager
    def problem(self, evidence: Evidence, settings: Settings) -> Iterator[ChainProblem]:
        if isinstance(evidence, PauliTable):
            raise ValueError(
                "model='chain' needs counts. Expectation values get the low-rank model."
            )
        self.check(getattr(evidence, "num_qubits", 0), settings)
        shots = Shots(data := cast(Measurements, evidence))
        if len(data.detector.blind_qubits(data.settings)) == data.num_qubits:
            raise ValueError(
                f"None of the {data.num_qubits} qubits is measured along three axes, so there is "
                "no chain to fit. Measure a few hundred bases from sample_bases."
            )
        with local_workers(settings.threads), monitoring(settings) as monitor:
            rng = np.random.default_rng(settings.seed or 0)
            growth = Growth(shots.windows(), shots.parities(), settings, monitor, rng)
            yield ChainProblem(shots, settings, growth)

    def state_of(
        self, target: Target | Recipe, num_qubits: int, argument: str = "target"
    ) -> ChainState:
        state = as_chain(target, num_qubits, argument)
        check_scorable(state)
        return state

    def restricted(self, state: ChainState, qubits: Sequence[int]) -> State:
        if len(qubits) > MAX_DENSE_QUBITS:
            return state._run(qubits)
        return as_state(state._matrix(qubits), len(qubits))

    def draw_paulis(self, state: ChainState, count: int, rng: np.random.Generator) -> np.ndarray:
        return draw_paulis(state.tensors, count, rng)

    def describe(self, state: ChainState) -> dict[str, float | list[float]]:
        return {"bond": state.bond, "kraus": state.kraus}

    def portrait(self, state: ChainState, target: ChainState | None) -> ChainPortrait:
        return ChainPortrait(_pairs(state), None if target is None else _pairs(target))


def _pairs(state: ChainState) -> np.ndarray:
    if state.num_qubits == 1:
        state = ChainState([*state.tensors, np.eye(2).reshape(1, 2, 2, 1)])
    return np.array([state._values([q, q + 1], PAULIS).real for q in range(state.num_qubits - 1)])


def _parity_misfit(stage: Stage) -> float:
    """The RMS error, beyond the noise, of the whole parities that are not zero."""
    used = stage.loss.parities
    squares = (stage.predicted_parities[used.rows] - used.values) ** 2 @ used.weights
    beyond = squares - len(used.rows) - thresholds.CLEAR_ERRORS**2 * np.sqrt(2 * len(used.rows))
    return float(np.sqrt(max(beyond, 0) / max(used.weights.sum(), 1)))


def _comparison(stage: Stage) -> Comparison:
    """The best measured Paulis."""
    best = np.argsort(-stage.windows.weights, axis=None, kind="stable")[:_COMPARED]
    best = best[stage.windows.weights.flat[best] > 0]
    return Comparison("Pauli value", stage.windows.values.flat[best], stage.predicted.flat[best])
