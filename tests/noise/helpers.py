from benchmarks.noisy_devices import state_under
from benchmarks.problems import matrix_root, sample_counts
from qiskit_projfgd import NoiseTomography, fit_noise, sample_bases


def learnt(backend, *args, seed=1, **run_options):
    return fit_noise(NoiseTomography(backend, *args, seed=seed).run(analysis=None, **run_options))


def holds(estimate, truth, bars=3.5):
    return abs(estimate.n - truth) < bars * estimate.s


def counts_under(model, circuit, rng, shots=4000):
    factor = matrix_root(state_under(model, circuit))
    bases = sample_bases(circuit.num_qubits, 3**circuit.num_qubits)
    return sample_counts(factor, bases, shots, rng)


def spun(circuit, rng):
    for qubit in circuit.qubits:
        circuit.u(*rng.uniform(0.6, 2.5, 3), qubit)
    return circuit
