"""The value that a device would give for an observable, from the light cones of its terms."""

import numpy as np
from qiskit import QuantumCircuit

from ..measurements.labels import observable_terms
from ..stats.estimate import Estimate
from ..targets.circuits import qubit_orders
from .blocks import Catalogue
from .forecast import circuit_steps
from .learnt import LearntNoise
from .prediction import PauliPrediction
from .programs import Program, perfect_rotations

# Static ZZ widens the light cones. Angles below one of these are put off to narrow them.
_LEAST_ANGLES = (0.001, 0.01, 0.1)


def predicted_value(noise: LearntNoise, circuit: QuantumCircuit, observable: object) -> Estimate:
    """In the state that the circuit prepares, before any readout error.

    Raises:
        ValueError: If a gate was not learnt, or a light cone is too wide.
    """
    steps, orders = circuit_steps(noise, circuit), list(qubit_orders(circuit).values())
    width = len(observable.lstrip("+-")) if isinstance(observable, str) else None
    width = getattr(observable, "num_qubits", width)
    qubits = np.array(next((order for order in orders if len(order) == width), orders[0]))
    letters, weights = observable_terms(observable, None, len(qubits))

    # A qubit that the fit does not know has no gate, and so stays in |0⟩.
    is_known = np.isin(qubits, noise.table.qubits)
    weights = weights * ~(letters[:, ~is_known] % 3).any(axis=1)
    letters, read = letters[:, is_known], qubits[is_known].tolist()
    is_constant = ~letters.any(axis=1)
    constant = float(weights[is_constant].sum())
    letters, weights = letters[~is_constant], weights[~is_constant]
    for least_angle in _LEAST_ANGLES:
        program = Program(
            noise.as_run(steps, least_angle), read, list(map(perfect_rotations, read))
        )
        catalogue = Catalogue()
        prediction = PauliPrediction(program, catalogue, letters)
        if prediction.is_affordable:
            break
    else:
        raise ValueError(
            f"This observable depends on too many qubits: {prediction.blocks.depth} layers of "
            "two-qubit gates widen its light cone beyond simulation. Take terms on fewer qubits, "
            "or a shallower circuit."
        )
    if not len(letters):
        return Estimate(constant, 0.0)

    is_readout = noise.table.of_kinds("read_1_for_0", "read_0_for_1")
    rates = np.where(is_readout, 0, noise.rates)
    singles, doubles = (errors.at(rates) for errors in catalogue.errors(noise.table))
    values, slopes = prediction(singles, doubles, len(rates))
    gradient = np.where(is_readout, 0, weights @ slopes)
    error, _ = noise.fitted.moved_by(np.flatnonzero(gradient), gradient[gradient != 0])
    # An angle that was put off moves a term by about as much, on any of its qubits.
    largest = max(map(abs, noise.static_zz.values()), default=0) * _seconds(noise, program)
    misplaced = min(least_angle, largest) * np.linalg.norm(
        weights * np.sqrt((letters > 0).sum(axis=1))
    )
    return Estimate(constant + float(weights @ values), error).widened(misplaced)


def _seconds(noise: LearntNoise, program: Program) -> float:
    """The longest time that a qubit spends in its gates and waits."""
    spent = dict.fromkeys(noise.table.qubits, 0.0)
    for gate, *_ in program.steps:
        for qubit in gate.qubits:
            spent[qubit] += (
                gate.seconds if gate.name == "delay" else noise.device.seconds(*gate[:2])
            )
    return max(spent.values())
