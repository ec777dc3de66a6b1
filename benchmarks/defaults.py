"""What users really run: noisy data, default options, and the first call."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from qiskit_projfgd import fit_counts, sample_bases

from .harness import Run, timed, unit
from .noisy_chains import PauliTrain, brickwork

_COMMAND = "import qiskit_projfgd_launcher as q; raise SystemExit(q.main())"
_EXAMPLE = Path(__file__).parents[1] / "examples/counts.csv"


def noisy_rows(run: Run) -> Iterator[list]:
    """Brickwork of depth 4 with 0.8% gate noise, at 1,024 shots."""
    for qubits, count in ((12, 300), (16, 400)):
        rows = []
        for repeat in range(1 if run.quick else 3):
            circuit = brickwork(qubits, 4, rng := run.rng(12, repeat))
            truth = PauliTrain(circuit, 0.008, rng)
            bases = sample_bases(qubits, count, target=circuit, seed=repeat)
            counts = dict(zip(bases, truth.counts(bases, 1024, rng), strict=True))
            seconds, fit = timed(partial(fit_counts, counts, target=circuit), 1 + (qubits < 16))
            miss = fit.estimate("fidelity") - truth.overlap(PauliTrain(circuit))
            rows.append((seconds / unit(), abs(miss.n), miss.s, bool(fit.warnings)))
        units, error, bar, warned = np.mean(rows, axis=0)
        yield [qubits, count, f"{units:.2f}", f"{error:.3f}", f"{bar:.3f}", f"{warned:.0%}"]


def start_rows(run: Run) -> Iterator[list]:
    times = np.median([_round() for _ in range(1 if run.quick else 5)], axis=0)
    imports, cold, warm, first, later = times
    yield [
        "`fit` of 3 qubits, empty kernel cache",
        cold,
        "importing Qiskit",
        f"{cold / imports:.2f}",
    ]
    yield ["The same, warm", warm, "importing Qiskit", f"{warm / imports:.2f}"]
    yield ["The first `demo`", first, "a later one", f"{first / later:.2f}"]


def _round() -> list[float]:
    with tempfile.TemporaryDirectory() as folder:

        def seconds(*arguments: object) -> float:
            command = [sys.executable, "-c", *map(str, arguments)]
            environment = {**os.environ, "NUMBA_CACHE_DIR": folder}
            return timed(
                partial(subprocess.run, command, env=environment, check=True, capture_output=True)
            )[0]

        imports = seconds("import qiskit_experiments.library, qiskit_aer")
        fits = [seconds(_COMMAND, "fit", _EXAMPLE) for _ in range(2)]
        return [imports, *fits, *(seconds(_COMMAND, "demo", "--seed", 1) for _ in range(2))]
