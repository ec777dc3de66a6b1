"""Beside published fitters: the Kwiat group's own package, and MiFGD as its authors run it."""

import subprocess
import tempfile
import venv
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, reduce
from itertools import islice, takewhile
from pathlib import Path
from typing import Any

import numpy as np
from qiskit.quantum_info import Pauli

from qiskit_projfgd import fit_counts

from .harness import Run, timed
from .problems import ROTATIONS, random_state, sample_counts, uniform_bases
from .races import error, make_problem, our_time
from .rivals import GRIDS, Problem, mifgd

_GOAL = 1e-4


def run(run: Run) -> None:
    repeats = 2 if run.quick else 3
    header = ["Qubits", "Ours, ms", "Speed-up, median", "Speed-up, least"]
    run.table("MiFGD with one sparse product for each Pauli", header, _mifgd_rows(run, repeats))
    header = [
        "Qubits",
        "Theirs, s",
        "Speed-up, median",
        "Speed-up, least",
        "Their fidelity",
        "Ours",
    ]
    run.table("The Kwiat group's quantum-tomography", header, _kwiat_rows(run, repeats))


@dataclass(frozen=True, eq=False)
class _PerPauli(Problem):
    """Each step multiplies the factor by each Pauli's sparse matrix once, as the authors'
    code does.
    """

    products: list[np.ndarray] = field(default_factory=list)

    @cached_property
    def matrices(self) -> list[Any]:
        return [Pauli(label).to_matrix(sparse=True) for label in self.paulis]

    def measure(self, factor: np.ndarray) -> np.ndarray:
        self.products[:] = [factor, *(matrix @ factor for matrix in self.matrices)]
        return self.scale * np.array(
            [np.vdot(factor, product).real for product in self.products[1:]]
        )

    def adjoint(self, coefficients: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        if not self.products or vectors is not self.products[0]:
            return super().adjoint(coefficients, vectors)
        return self.scale * reduce(np.add, map(np.multiply, coefficients, self.products[1:]))


def _mifgd_seconds(problem: Problem) -> float:
    """With the best step and momentum of the grid. Its set-up and its start are not counted."""
    start = problem.start("spectral", np.random.default_rng(0))

    def steps(options: dict[str, float]) -> int:
        with np.errstate(all="ignore"):
            factors = takewhile(
                lambda factor: np.linalg.norm(factor) < 10,
                islice(mifgd(problem, start, **options), 300),
            )
            return next(
                (
                    count
                    for count, factor in enumerate(factors, 1)
                    if error(problem, factor) <= _GOAL
                ),
                10**6,
            )

    best = min(GRIDS["MiFGD"], key=steps)
    count, iterates = (
        steps(best),
        mifgd(_PerPauli(problem.paulis, problem.values, problem.truth, 1), start, **best),
    )
    next(iterates)
    return timed(lambda: list(islice(iterates, count)))[0]


def _mifgd_rows(run: Run, repeats: int) -> Iterator[list]:
    for qubits in (6, 8, 10):
        problems = [make_problem(run.rng(30, index), qubits, 6) for index in range(repeats)]
        ours = np.array([our_time(problem, _GOAL) for problem in problems])
        ratios = np.array(list(map(_mifgd_seconds, problems))) / ours
        yield [
            qubits,
            f"{1e3 * np.median(ours):.1f}",
            round(np.median(ratios)),
            round(ratios.min()),
        ]


def _kwiat_rows(run: Run, repeats: int) -> Iterator[list]:
    with tempfile.TemporaryDirectory() as name:
        python = str((folder := Path(name)) / "bin" / "python")
        venv.create(folder, with_pip=True)
        subprocess.run(
            [python, "-m", "pip", "install", "--quiet", "quantum-tomography", "numpy<2.2"],
            check=True,
        )
        for qubits in (2, 3):
            trials = np.array(
                [
                    _kwiat_trial(python, folder, qubits, run.rng(31, index))
                    for index in range(repeats)
                ]
            )
            theirs, ratio, *fidelities = np.median(trials, axis=0)
            yield [
                qubits,
                f"{theirs:.2f}",
                round(ratio),
                round(trials[:, 1].min()),
                *(f"{value:.4f}" for value in fidelities),
            ]


def _kwiat_trial(python: str, folder: Path, qubits: int, rng: np.random.Generator) -> list[float]:
    """All bases of a random pure state, at 1,000 shots."""
    state = random_state(qubits, rng)
    counts = sample_counts(state, uniform_bases(qubits, 3**qubits, rng), 1000, rng)
    kets = [
        np.concatenate(
            [ROTATIONS[letter][bit].conj() for letter, bit in zip(basis, bits, strict=True)]
        )
        for basis in counts
        for bits in np.ndindex(*[2] * qubits)
    ]
    np.savez(
        folder / "in.npz",
        kets=np.array(kets, complex),
        counts=np.concatenate(list(counts.values())),
    )
    subprocess.run(
        [python, Path(__file__).with_name("kwiat_fit.py"), folder / "in.npz", folder / "out.npz"],
        check=True,
    )
    found, (ours, fit) = np.load(folder / "out.npz"), timed(lambda: fit_counts(counts), 5)
    return [
        found["seconds"],
        found["seconds"] / ours,
        np.vdot(state, found["matrix"] @ state).real,
        fit.state.fidelity(state[:, 0]),
    ]
