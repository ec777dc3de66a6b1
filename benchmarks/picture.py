"""Draw the README's pictures: ``python -m benchmarks.picture``."""

from pathlib import Path
from typing import cast

import numpy as np
from matplotlib.figure import Figure

from qiskit_projfgd import NoiseTomography, Rank, fit_counts

from .noisy_devices import PairedDevice, TrueNoise
from .noisy_lattices import heavy_hex
from .states import default_counts, misread_brickwork

_DOCS = Path(__file__).parents[1] / "docs"


def draw_eigenvalues() -> None:
    """The spectrum of 8 noisy qubits, as it is and as two fits of the same counts have it."""
    factor, _ = truth = misread_brickwork(8, rng := np.random.default_rng(0))
    counts, shown = default_counts(truth, rng), np.arange(1, 41)
    figure = Figure(figsize=(7, 3.2), layout="constrained")
    axes = figure.subplots()
    axes.bar(shown, np.linalg.svd(factor)[1][:40] ** 2, color="0.82", label="true")
    for rank, style, label in (("auto", "o", "our default"), (256, "x", "maximum likelihood")):
        values = np.linalg.eigvalsh(fit_counts(counts, rank=cast(Rank, rank)).density_matrix)[::-1]
        axes.plot(shown, values[:40].clip(1e-4), style, markersize=4, label=label)
    axes.set(yscale="log", ylim=(0.9e-4, 1), xlabel="component", ylabel="eigenvalue")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(_DOCS / "eigenvalues.png", dpi=100)


def draw_device() -> None:
    """The noise of 156 simulated qubits, with a bad coupler, a ZZ angle and a short T1."""
    truth = TrueNoise.drawn(heavy_hex(8), rng := np.random.default_rng(0))
    truth.depolarizing[88, 89], truth.angles[24, 25]["ZZ"], truth.t1[131] = 0.02, 0.15, 8e-6
    data = NoiseTomography(PairedDevice(truth, rng), seed=0).run().block_for_results()
    data.figure(0).figure.savefig(_DOCS / "device-map.png", dpi=80)


if __name__ == "__main__":
    draw_eigenvalues()
    draw_device()
