"""Draw the README's picture: ``python -m benchmarks.picture``."""

from pathlib import Path

import numpy as np

from qiskit_projfgd import NoiseTomography

from .noisy_devices import PairedDevice, TrueNoise
from .noisy_lattices import heavy_hex


def main() -> None:
    """The noise of 156 simulated qubits, with a bad coupler, a ZZ angle and a short T1."""
    truth = TrueNoise.drawn(heavy_hex(8), rng := np.random.default_rng(0))
    truth.depolarizing[88, 89], truth.angles[24, 25]["ZZ"], truth.t1[131] = 0.02, 0.15, 8e-6
    data = NoiseTomography(PairedDevice(truth, rng), seed=0).run().block_for_results()
    data.figure(0).figure.savefig(Path(__file__).parents[1] / "docs/device-map.png", dpi=80)


if __name__ == "__main__":
    main()
