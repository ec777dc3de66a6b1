"""One fit from start to end: choose the model, fit, and only then score against the target."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from qiskit_experiments.framework import Options

from ..checks import checked_pairs, checked_qubits, pairs_among
from ..dense.placement import with_width
from ..estimators.stuck_qubits import stuck_qubits
from ..measurements.count_files import CountFiles, Data
from ..measurements.counts import Measurements
from ..models.protocol import Fit, Situation
from ..models.registry import Choice, choose_channel_model, choose_model
from ..stats import diagnostics
from ..targets.channels import Channel
from ..targets.orders import best_order, target_orders
from ..targets.target import DenseTarget, Edge, IdealState
from .publishing import Fidelity, best_guess, fidelity_to


@dataclass(frozen=True, eq=False)
class Findings:
    """A fit with its fidelity. ``stuck`` lists the qubits whose readout told nothing."""

    choice: Choice
    fit: Fit
    target: IdealState | None = None
    fidelity: Fidelity | None = None
    notes: tuple[str, ...] = ()
    stuck: tuple[int, ...] = ()

    @property
    def warnings(self) -> tuple[str, ...]:
        scored = (
            () if self.fidelity is None else (*self.fidelity.warnings, self.fidelity.disagreement)
        )
        return tuple(dict.fromkeys(filter(None, [*self.fit.warnings, *self.notes, *scored])))

    def pair_distances(self) -> dict[Edge, float]:
        found = {} if self.target is None else self.fit.pair_distances(self.target)
        return dict(sorted(found.items(), key=lambda item: -item[1]))


class Request(NamedTuple):
    """What to do with some data: checked options, a target, and what the run was planned for."""

    options: Options
    target: Any = None
    plan: Mapping[str, Any] | None = None


def fit_state(data: Data, request: Request, qubits: Sequence[int] | None = None) -> Findings:
    """Fit a state, leaving it to the caller to announce the warnings."""
    options, target, plan = request
    if options.get("bootstrap_samples") and target is None:
        raise ValueError("bootstrap_samples gives the error of a fidelity, so it needs a target.")
    if isinstance(data, CountFiles):
        remote = options.get("client") is not None and qubits is None
        data = with_width(data, options["client"]) if remote else data.read_all()
    width, edges, planned = data.num_qubits, (plan or {}).get("edges"), (plan or {}).get("model")
    if qubits is not None and isinstance(data, Measurements):
        qubits = checked_qubits("qubits", qubits, width, empty=False)
        data, options = data.marginal(qubits), _for_qubits(options, qubits)
        edges, planned = (
            None if edges is None else pairs_among(edges, qubits),
            planned if len(qubits) == width else None,
        )
    orders = {} if target is None else target_orders(target, width, qubits)
    shots = data.shots.sum() if isinstance(data, Measurements) else np.inf
    choice = choose_model(
        Situation(data.num_qubits, shots, next(iter(orders.values()), None), edges, planned),
        options,
    )
    # A bad target is refused before the work. A good one gives only its layout to the fit.
    choice.model.check(data.num_qubits, choice.settings)
    for state in orders.values():
        choice.model.check_target(state)
    return _scored(choice, choice.fit(data), orders)


def fit_channel(counts: Measurements, options: Options, target: Channel | None) -> Findings:
    choice = Choice(*choose_channel_model(options))
    orders: dict[str, IdealState] = (
        {} if target is None else {"": DenseTarget(target.factor / np.sqrt(target.inputs))}
    )
    return _scored(choice, choice.fit(counts), orders)


def _scored(choice: Choice, fit: Fit, orders: dict[str, IdealState]) -> Findings:
    is_state = isinstance(fit.data, Measurements) and fit.data.preparations is None
    stuck = stuck_qubits(fit.data) if is_state and isinstance(fit.data, Measurements) else {}
    if (alarm := diagnostics.stuck_readout(list(stuck), list(stuck.values()))) is not None:
        others = (message for message in fit.warnings if message != diagnostics.blind(list(stuck)))
        fit = replace(fit, warnings=(alarm, *others), undetermined=True)
    if not orders:
        return Findings(choice, fit, stuck=tuple(stuck))
    target, note = best_order(orders, lambda state: best_guess(state, fit, choice.settings))
    fidelity = fidelity_to(target, fit, choice.settings)
    if alarm is not None:
        whole_range = fidelity.published.widened(np.inf).within(0, 1)
        fidelity = fidelity._replace(
            published=whole_range, direct=None, warnings=(alarm,), disagreement=None
        )
    return Findings(choice, fit, target, fidelity, () if note is None else (note,), tuple(stuck))


def _for_qubits(options: Options, qubits: Sequence[int]) -> Options:
    """A coupling map may number the chosen qubits, or, if it names any beyond them, all."""
    pairs = checked_pairs("coupling_map", options.get("coupling_map", ()))
    beyond = any(high >= len(qubits) for _, high in pairs)
    return {**options, "coupling_map": pairs_among(pairs, qubits)} if beyond else options
