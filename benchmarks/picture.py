"""Draw the README's picture: ``python -m benchmarks.picture``."""

from pathlib import Path

import numpy as np

from qiskit_projfgd import fit_counts, plot_fit, sample_bases

from .noisy_chains import PauliTrain, brickwork


def main() -> None:
    """A noisy chain of 100 qubits, of which two are worse than the rest."""
    circuit = brickwork(100, 2, rng := np.random.default_rng(0))
    truth = PauliTrain(circuit, 0.005, rng)
    truth.apply(np.diag([1, 0.9, 0.9, 0.9]), 23)
    truth.apply(np.diag([1, 0.85, 0.85, 1]), 71)
    bases = sample_bases(100, 1000, target=circuit, seed=0)
    fit = fit_counts(truth.counts(bases, 1000, rng), bases=bases, target=circuit)
    plot_fit(fit).savefig(Path(__file__).parents[1] / "docs/summary.png", dpi=80)
    print(f"The true fidelity is {truth.overlap(PauliTrain(circuit)):.4f}.")


if __name__ == "__main__":
    main()
