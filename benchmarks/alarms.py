"""For each low-rank warning, data that should raise it and near data that should not."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from qiskit.quantum_info import Statevector

from qiskit_projfgd import FitResult, fit_counts, sample_bases

from .harness import Run
from .problems import (
    cx_noise,
    exact_state,
    ghz_circuit,
    matrix_root,
    random_state,
    sample_counts,
    su2_circuit,
    uniform_bases,
)


class Alarm(NamedTuple):
    """``fit`` takes a generator, and whether the data are to have the fault."""

    words: str
    fit: Callable[[np.random.Generator, bool], FitResult]


def _pure(
    rng: np.random.Generator, qubits: int, bases: int, shots: int, **options: Any
) -> FitResult:
    counts = sample_counts(random_state(qubits, rng), uniform_bases(qubits, bases, rng), shots, rng)
    return fit_counts(counts, **options)


def _blind(rng: np.random.Generator, faulty: bool) -> FitResult:
    bases = [b for b in uniform_bases(4, 81, rng) if b[0] != "Y" or (not faulty and b[1] == "Z")]
    return fit_counts(sample_counts(random_state(4, rng), bases, 1000, rng))


def _misfit(rng: np.random.Generator, faulty: bool) -> FitResult:
    counts = sample_counts(random_state(5, rng), uniform_bases(5, 125, rng), 1000, rng)
    return fit_counts({basis[:: -1 if faulty else 1]: row for basis, row in counts.items()})


@cache
def _noisy(strength: float) -> tuple[Statevector, np.ndarray]:
    circuit = su2_circuit(7, np.random.default_rng(0))
    return Statevector(circuit), matrix_root(exact_state(circuit, cx_noise(strength)))


def noisy_fit(rng: np.random.Generator, strength: float, **options: Any) -> FitResult:
    target, root = _noisy(strength)
    return fit_counts(
        sample_counts(root, uniform_bases(7, 175, rng), 1000, rng), target=target, **options
    )


def _ghz(rng: np.random.Generator, seeing: int) -> FitResult:
    """``seeing`` of the bases see the coherence."""
    target, drawn = (
        Statevector(ghz_circuit(7)),
        sample_bases(7, 175, seed=int(rng.integers(1 << 30))),
    )
    bases = [basis for basis in drawn if "Z" not in basis and basis.count("Y") % 2 == 0][:seeing]
    bases += [basis for basis in drawn if "Z" in basis]
    return fit_counts(sample_counts(target.data[:, None], bases, 1000, rng), target=target)


def _ambiguous(rng: np.random.Generator, faulty: bool) -> FitResult:
    """Bases with a Z cannot see the phase of a cat state."""
    pairs = np.zeros((8, 8), complex)
    pairs[0, 7], pairs[7, 0] = 0.6, 0.8j
    bases = [basis for basis in uniform_bases(6, 300, rng) if "Z" in basis or not faulty]
    return fit_counts(sample_counts(pairs.reshape(-1, 1), bases, 1000, rng))


ALARMS = {
    "Too few bases": Alarm("Too few bases", lambda rng, bad: _pure(rng, 5, 3 if bad else 12, 1000)),
    "Too few shots": Alarm(
        "Too few shots", lambda rng, bad: _pure(rng, 8, 100, 40 if bad else 120)
    ),
    "Unconverged": Alarm(
        "not converge", lambda rng, bad: _pure(rng, 5, 60, 500, max_iterations=2 if bad else 200)
    ),
    "A qubit lacks an axis": Alarm("three independent axes", _blind),
    "Misfit": Alarm("does not explain", _misfit),
    "Rank too low": Alarm(
        "too low for this noise", lambda rng, bad: noisy_fit(rng, 0.03 if bad else 0.003, rank=1)
    ),
    "Fidelities disagree": Alarm(
        "disagrees", lambda rng, bad: noisy_fit(rng, 0.04, rank=1 if bad else "auto")
    ),
    "Target missed": Alarm("too little of the target", lambda rng, bad: _ghz(rng, 0 if bad else 4)),
    "Unmeasured coherence": Alarm(
        "may hold coherence", lambda rng, bad: _ghz(rng, 1 if bad else 4)
    ),
    "Fits differ": Alarm("independent fits", _ambiguous),
}


def raised(alarm: Alarm, rng: np.random.Generator, faulty: bool) -> bool:
    return any(alarm.words in message for message in alarm.fit(rng, faulty).warnings)


def rows(run: Run, repeats: int) -> Iterator[list]:
    for name, alarm in ALARMS.items():
        sound, faulty = (
            sum(raised(alarm, run.rng(11, i), bad) for i in range(repeats)) for bad in (False, True)
        )
        yield [name, sound, repeats - faulty]
