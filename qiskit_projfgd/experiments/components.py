"""Fitting the states or channels of a tomogram: one for each conditional outcome."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from ..fitting.pipeline import ScoredFit, fit_channel, fit_state
from ..measurements.counts import Measurements
from ..targets.channels import Channel
from ..targets.factors import MAX_DENSE_QUBITS
from .tomogram import Tomogram


@dataclass(frozen=True, eq=False)
class Component:
    """The state or the map that goes with one conditional outcome.

    Attributes:
        probability: The chance of the outcome.
        inputs: The number of input qubits.
        outputs: The number of output qubits.
        scored: The fit and its fidelity. None if the outcome never occurred or no qubit is left.
        block: For a conditional map, its part of the jointly fitted Choi matrix.
        conditions: The stock analysis's ``conditional_*`` metadata.
    """

    probability: float
    inputs: int
    outputs: int
    scored: ScoredFit | None = None
    block: np.ndarray | None = None
    conditions: dict[str, Any] = field(default_factory=dict)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to distrust its fit."""
        return () if self.scored is None else self.scored.troubles

    @property
    def channel(self) -> Channel | None:
        """The fitted channel, or None for a state."""
        return None if self.scored is None else getattr(self.scored.fit, "channel", None)

    def matrix(self) -> np.ndarray:
        """The density or Choi matrix, scaled to the full trace unless it is zero."""
        if self.block is not None:
            return self.block / self.probability if self.probability > 1e-10 else self.block
        if self.channel is not None:
            return self.channel.choi()
        if self.scored is not None:
            return self.scored.fit.state.to_density_matrix().data
        return np.eye(1 << self.outputs, dtype=complex) * (self.probability > 0)

    def metadata(self) -> dict[str, Any]:
        """What a fit says of itself, in types that JSON can store."""
        if self.scored is None:
            return {"warnings": []}
        fit = self.scored.fit
        return {
            **({} if self.inputs else {"model": self.scored.chosen.model.name}),
            "rank": fit.rank,
            "iterations": len(fit.descent.losses) - 1,
            "stop_reason": fit.descent.reason,
            "eigenvalue_correction": fit.correction,
            "warnings": list(self.warnings),
        }


def fit_components(tomogram: Tomogram) -> list[Component]:
    """The components in the stock order."""
    components = []
    for (preparations, bases), part in tomogram.by_settings():
        fitted = _maps(part) if part.inputs else _states(part)
        for outcome, component in enumerate(fitted):
            conditions: dict[str, Any] = {}
            if tomogram.records.conditional_bits:
                conditions["conditional_circuit_outcome"] = outcome >> len(bases)
            if bases:
                conditions["conditional_measurement_outcome"] = outcome % (1 << len(bases))
                conditions["conditional_measurement_index"] = bases
            if preparations:
                conditions["conditional_preparation_index"] = preparations
            components.append(replace(component, conditions=conditions))
    return sorted(components, key=lambda c: c.conditions.get("conditional_circuit_outcome", 0))


def _states(tomogram: Tomogram) -> Iterator[Component]:
    """One state for each outcome of the conditional bits."""
    width, classical = tomogram.outputs, tomogram.records.conditional_bits
    for outcome in range(1 << classical):
        values = [outcome >> bit & 1 for bit in range(classical)]
        probability, scored = tomogram.share_of(values), None
        if probability and width:
            run = tomogram.state_run(values)
            # A rare outcome of a wide state may have too few shots for any fit.
            too_rare = (
                classical and width > MAX_DENSE_QUBITS and cast(Measurements, run.data).is_blind
            )
            if not too_rare:
                scored = fit_state(run)
        yield Component(probability, 0, width, scored)


def _maps(tomogram: Tomogram) -> Iterator[Component]:
    """The channel, or its part for each outcome of the conditional bits."""
    inputs, outputs = tomogram.inputs, tomogram.outputs
    classical = tomogram.records.conditional_bits
    whole = Component(1.0, inputs, outputs, fit_channel(tomogram.channel_run()))
    if not classical:
        yield whole
        return
    shape = (1 << inputs, 1 << classical, 1 << outputs)
    joint = whole.matrix().reshape(shape * 2)
    for outcome in range(1 << classical):
        block = joint[:, outcome, :, :, outcome, :].reshape(1 << inputs + outputs, -1)
        yield Component(float(block.trace().real / shape[0]), inputs, outputs, whole.scored, block)


def distinct_warnings(components: list[Component]) -> list[str]:
    """Each warning once. One that does not hold for every conditional state names its own."""
    fitted = [part for part in components if part.scored is not None]
    messages = []
    for message in dict.fromkeys(message for part in fitted for message in part.warnings):
        concerned = [part.conditions for part in fitted if message in part.warnings]
        if len(concerned) == len(fitted):
            messages.append(message)
            continue
        named = " and ".join(
            ", ".join(f"{name}={value}" for name, value in conditions.items())
            for conditions in concerned
        )
        messages.append(f"{message} This concerns only {named}.")
    return messages


def dims(num_qubits: int) -> tuple[int, ...]:
    """The dimensions of so many qubits, as Qiskit's operators take them."""
    return (2,) * num_qubits or (1,)
