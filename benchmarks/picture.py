"""Draw the README's picture: ``python -m benchmarks.picture``."""

from pathlib import Path

import numpy as np

from qiskit_projfgd import fit_counts, plot_fit

from .network import measured
from .noisy_lattices import NoisyRound, heavy_hex


def main() -> None:
    """One noisy round of gates on 156 qubits, with one bad coupler."""
    truth = NoisyRound(heavy_hex(8), rng := np.random.default_rng(0), noise=(0.002, 0.006))
    truth.noise[truth.edges.index((88, 89))] = 0.12
    fit = fit_counts(measured(truth, rng), target=truth.circuit)
    plot_fit(fit).savefig(Path(__file__).parents[1] / "docs/device-map.png", dpi=80)
    print(f"The true fidelity is {truth.fidelity:.4f}.")


if __name__ == "__main__":
    main()
