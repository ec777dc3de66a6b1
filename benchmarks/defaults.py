"""What users really run: noisy data, default options, and the first call."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from qiskit_projfgd import StateTomography, fit_counts, sample_bases

from .harness import Run, timed, unit
from .noisy_chains import PauliTrain, brickwork
from .problems import ghz_circuit

_COMMAND = "import qiskit_projfgd_launcher as q; raise SystemExit(q.main())"
_EXAMPLE = Path(__file__).parents[1] / "examples/counts.csv"


def noisy_rows(run: Run) -> Iterator[list]:
    """Brickwork of depth 4 with 0.8% to 1.6% gate noise, at 1,024 shots."""
    for qubits, count in ((12, 300), (16, 400)):
        rows = []
        for repeat in range(1 if run.quick else 6):
            circuit = brickwork(qubits, 4, rng := run.rng(12, repeat))
            truth = PauliTrain(circuit, (0.008, 0.016, 0.012)[repeat % 3], rng)
            bases = sample_bases(qubits, count, target=circuit, seed=repeat)
            counts = dict(zip(bases, truth.counts(bases, 1024, rng), strict=True))
            seconds, fit = timed(partial(fit_counts, counts, target=circuit), 1 + (qubits < 16))
            miss = fit.estimate("fidelity") - truth.overlap(PauliTrain(circuit))
            rows.append((seconds / unit(), abs(miss.n), miss.s, bool(fit.warnings)))
        _, error, bar, warned = np.mean(rows, axis=0)
        times = [row[0] for row in rows]
        yield [
            qubits,
            count,
            f"{np.median(times):.1f}",
            f"{max(times):.1f}",
            f"{error:.3f}",
            f"{bar:.3f}",
            f"{warned:.0%}",
        ]


def fake_device_rows() -> Iterator[list]:
    """Three qubits of a fake device of 156, at 1,000 shots. The bare run is the device's second."""
    from qiskit_ibm_runtime.fake_provider import FakeKingston

    experiment, bare = StateTomography(ghz_circuit(3), FakeKingston()), FakeKingston()
    circuits = experiment._transpiled_circuits()
    theirs = timed(lambda: bare.run(circuits, shots=1000).result(), 2)[0]
    ours = [timed(lambda: experiment.run(shots=1000).block_for_results())[0] for _ in range(5)]
    yield [theirs, np.median(ours), max(ours) / theirs]


def start_rows(run: Run) -> Iterator[list]:
    times = np.median([_round() for _ in range(1 if run.quick else 3)], axis=0)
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
