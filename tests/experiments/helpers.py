import json

import numpy as np
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_experiments.framework import ExperimentDecoder, ExperimentEncoder


def finished(experiment, *args, **options):
    data = experiment.run(*args, **options).block_for_results()
    assert not data.errors().strip(), data.errors()
    return data


def seeded(experiment, *args, shots=1000, **options):
    return finished(experiment, *args, shots=shots, seed_simulator=7, **options)


def table(data, name=None):
    return data.analysis_results(name, dataframe=True, columns="all")


def value(data, name):
    (found,) = table(data, name).value
    return found


def reanalysed(experiment, data, **options):
    again = experiment.analysis.run(data, **options).block_for_results()
    assert not again.analysis_errors().strip(), again.analysis_errors()
    return again


def round_trip(item):
    return json.loads(json.dumps(item, cls=ExperimentEncoder), cls=ExperimentDecoder)


def unbound():
    circuit = QuantumCircuit(1)
    circuit.rx(Parameter("theta"), 0)
    return circuit


def misreading_simulator(num_qubits, rng):
    """Readout errors of 1% to 4% that differ by qubit and by direction."""
    model = NoiseModel()
    for qubit, (up, down) in enumerate(rng.uniform(0.01, 0.04, (num_qubits, 2))):
        model.add_readout_error(ReadoutError(np.array([[1 - up, up], [down, 1 - down]])), [qubit])
    return AerSimulator(noise_model=model)
