"""One fit from start to end: choose the model, fit, and only then score against the target."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias, cast

import numpy as np

from ..checks import checked_qubits, pairs_among
from ..direct.readout import stuck_qubits
from ..kernels.sharding import with_width
from ..measurements.counts import Measurements
from ..measurements.data import CountFiles, Data
from ..models.options import FitOptions, Target
from ..models.protocol import Fit, FitProblem
from ..models.registry import ChosenModel, choose_model, what_serves
from ..stats import diagnostics
from ..stats.estimate import Estimate, UnseenTargetError
from ..targets.channels import Channel
from ..targets.circuits import Preparation
from ..targets.orders import target_orders
from ..targets.target import DenseTarget, Edge, IdealState
from .publishing import Fidelity, measured_fidelity, published_fidelity, with_true_advice
from .stored_plan import StoredPlan

# In any form that a user may give, or as an experiment has worked it out.
RunTarget: TypeAlias = Target | Preparation | IdealState | Channel | None


@dataclass(frozen=True)
class Run:
    """Some data, with all that their source says of them.

    Attributes:
        options: The options of the experiment's analysis.
        target: The state or the channel that the fit is scored against.
        plan: What the experiment was planned for, if the data are an experiment's.
        acceptance: The share of the shots that post-selection kept.
        calibrated_by: The same for all runs that share one readout calibration.
    """

    data: Data
    options: FitOptions = field(default_factory=FitOptions)
    target: RunTarget = None
    plan: StoredPlan = field(default_factory=StoredPlan)
    acceptance: Estimate | None = None
    calibrated_by: Hashable = None


@dataclass(frozen=True, eq=False)
class ScoredFit:
    """A fit with its fidelity.

    Attributes:
        stuck: The qubits whose readout told nothing.
        notes: Warnings about what the state stands for, which are no fault of the fit.
    """

    chosen: ChosenModel
    fit: Fit
    fidelity: Fidelity | None = None
    stuck: tuple[int, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def target(self) -> IdealState | None:
        """The target that was scored."""
        return None if self.fidelity is None else self.fidelity.target

    @cached_property
    def troubles(self) -> tuple[str, ...]:
        """Each reason to distrust the state or its fidelity, once."""
        messages = list(self.fit.warnings)
        if self.fidelity is None:
            return diagnostics.joined(messages)
        messages += self.fidelity.warnings
        if self.fidelity.disagreement is not None:
            messages.append(self.fidelity.disagreement)
        return diagnostics.joined(with_true_advice(messages, self.fit.data, self.fidelity))

    @property
    def warnings(self) -> tuple[str, ...]:
        """The troubles, and then the notes."""
        return self.troubles + self.notes

    def pair_distances(self) -> dict[Edge, float]:
        """How far each pair of coupled qubits is from the target, worst first."""
        distances = {} if self.target is None else self.fit.pair_distances(self.target)
        return dict(sorted(distances.items(), key=lambda item: -item[1]))


def fit_state(
    run: Run, given: FitOptions | None = None, qubits: Sequence[int] | None = None
) -> ScoredFit:
    """Fit a state, or these of its qubits. The ``given`` options overrule the run's own."""
    data, given = run.data, given or FitOptions()
    options = run.options.combine(given)
    if isinstance(data, CountFiles):
        client = options.client if qubits is None else None
        data = data.read_counts() if client is None else with_width(data, client)
    width, edges, planned = data.num_qubits, run.plan.edges, run.plan.model
    if qubits is not None:
        qubits = checked_qubits("qubits", qubits, width, empty=False)
        data = data.marginal(qubits) or data
        options = run.options.for_qubits(qubits, width).combine(_numbered_as(given, qubits))
        edges = None if edges is None else pairs_among(edges, qubits)
        planned = planned if len(qubits) == width else None
    orders = {} if run.target is None else target_orders(run.target, width, qubits)
    usual = next(iter(orders.values()), None)
    problem = FitProblem(data.num_qubits, data.total_shots, usual, edges, planned)
    chosen = choose_model(problem, options)
    # A bad target is refused before the work. A good one gives only its layout to the fit.
    chosen.model.check(data.num_qubits, chosen.options)
    for state in orders.values():
        chosen.model.check_target(state)
    if not chosen.model.is_dense and data.local_counts is not None and data.local_counts.is_blind:
        _check_fidelity_without_fit(data, orders, chosen.model.name)
    fit = chosen.fit(data)
    if fit.unsound:
        fit = replace(fit, warnings=(*fit.warnings, what_serves(problem, chosen)))
    scored, counts = _with_fidelity(chosen, fit, orders), data.local_counts
    if run.acceptance is not None and counts is not None and counts.detector.has_readout_error:
        return replace(scored, notes=(diagnostics.UNMITIGATED_BITS,))
    return scored


def fit_channel(run: Run, given: FitOptions | None = None) -> ScoredFit:
    """Fit a channel, and score it by its Choi state. The ``given`` options overrule the run's."""
    counts, target = cast(Measurements, run.data), cast(Channel | None, run.target)
    options = run.options.combine(given or FitOptions())
    inputs = counts.input_dimension.bit_length() - 1
    chosen = choose_model(FitProblem(counts.num_qubits + inputs, inputs=inputs), options)
    orders: dict[str, IdealState] = {}
    if target is not None:
        orders[""] = DenseTarget(target.factor / np.sqrt(target.inputs))
    return _with_fidelity(chosen, chosen.fit(counts), orders)


def _check_fidelity_without_fit(data: Data, orders: dict[str, IdealState], model: str) -> None:
    """Data that determine no state are worth a result only if they measure or bound a fidelity."""
    with suppress(UnseenTargetError):
        if orders:
            measured_fidelity(data, orders)
            return
    raise ValueError(
        f"None of the {data.num_qubits} qubits is measured along three axes, so there is no "
        f"{model} to fit. Measure a few hundred bases from sample_bases. A few settings give a "
        "fidelity only to a stabiliser target whose generators they hold, or in a GHZ parity scan."
    )


def _with_fidelity(chosen: ChosenModel, fit: Fit, orders: dict[str, IdealState]) -> ScoredFit:
    stuck = stuck_qubits(fit.data)
    alarm = diagnostics.stuck_readout(list(stuck), list(stuck.values()))
    if alarm is not None:
        others = (message for message in fit.warnings if message != diagnostics.blind(list(stuck)))
        fit = replace(fit, warnings=(alarm, *others), undetermined=True)
    fidelity = published_fidelity(chosen, fit, orders) if orders else None
    return ScoredFit(chosen, fit, fidelity, tuple(stuck))


def _numbered_as(options: FitOptions, qubits: Sequence[int]) -> FitOptions:
    """A coupling map may number the chosen qubits, or, if it names any beyond them, all."""
    if any(high >= len(qubits) for _, high in options.coupling_map or ()):
        return replace(options, coupling_map=pairs_among(options.coupling_map, qubits))
    return options
