"""Choosing the estimator for a quantity: the one that leans least on the model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import numpy as np
from qiskit.quantum_info import DensityMatrix, SparsePauliOp
from uncertainties import UFloat, ufloat

from ..checks import checked_qubits
from ..estimators import inversion
from ..estimators.inversion import Inversion
from ..estimators.observables import measured_value
from ..estimators.pair_purity import pair_purity
from ..estimators.quantities import QUANTITIES, Quantity, fidelity_to
from ..files.count_files import CountFiles
from ..measurements.counts import Measurements
from ..measurements.expectations import PauliTable
from ..measurements.observables import pauli_terms
from ..measurements.pooling import shared_shots
from ..models.options import Settings
from ..models.protocol import Evidence, Fit, Model, Observable, State, Variations
from ..models.registry import LOW_RANK, model_behind
from ..stats.estimate import Estimate, bootstrapped, calibration_error, combined

T = TypeVar("T")
Wanted: TypeAlias = Observable | Callable[[Any], float]

NAMES = ("fidelity", "purity", "entropy", "renyi_entropy", "negativity", "concurrence")
# Quantities that need the dense matrix diagonalise it about twenty times.
_MAX_DENSE_QUBITS = 10


@dataclass(frozen=True, eq=False)
class Source:
    """All that an estimate may draw on."""

    model: Model[Any]
    evidence: Evidence
    settings: Settings
    fit: Fit[Any]
    target: State | None
    published: Estimate | None

    @property
    def num_qubits(self) -> int:
        return self.fit.state.num_qubits

    @cached_property
    def counts(self) -> Measurements | None:
        if isinstance(self.evidence, PauliTable):
            return shared_shots(self.evidence)
        return self.evidence.read_all() if isinstance(self.evidence, CountFiles) else self.evidence

    @cached_property
    def fidelity(self) -> Estimate:
        return self.published or _fidelity(self, list(range(self.num_qubits)))

    def inverted(self, qubits: list[int]) -> Inversion | None:
        if len(qubits) > inversion.MAX_QUBITS:
            return None
        rng = np.random.default_rng(self.settings.seed or 0)
        if self.counts is not None:
            return Inversion.of_counts(self.counts.marginal(qubits), rng)
        table = self.evidence
        return Inversion.of_values(table, qubits, rng) if isinstance(table, PauliTable) else None

    def refitted(self, qubits: list[int]) -> "Source | None":
        """A fit of these qubits alone, if there are counts to take the marginal of."""
        if sorted(qubits) == list(range(self.num_qubits)):
            return self
        if isinstance(self.evidence, PauliTable) or self.counts is None:
            return None
        model = LOW_RANK if len(qubits) <= _MAX_DENSE_QUBITS else self.model
        settings = Settings(seed=self.settings.seed, threads=self.settings.threads)
        with model.problem(counts := self.counts.marginal(sorted(qubits)), settings) as problem:
            return Source(model, counts, settings, problem.fit(), None, None)

    def varied(self, function: Callable[[State], float]) -> Estimate:
        with self.model.problem(self.evidence, self.settings) as problem:
            found = varied(self.fit.state, problem.variations(self.fit), function)
        return found.widened(self.calibration_error * found.value)

    @property
    def calibration_error(self) -> float:
        return calibration_error(self.evidence) if isinstance(self.evidence, Measurements) else 0


def as_ufloat(estimate: Estimate) -> UFloat:
    return ufloat(estimate.value, max(estimate.error, 1e-16))


def varied(state: T, variations: Variations[T], function: Callable[[T], float]) -> Estimate:
    """A function of the fitted state, with the bootstrap's bias and error and the model's own."""
    value, samples = function(state), np.array(list(map(function, variations.resampled)))
    centre = samples.mean() if variations.centre is None else function(variations.centre)
    reach = max((abs(function(other) - value) for other in variations.extremes), default=0)
    return bootstrapped(value, samples - centre + value).widened(reach / 2)


def estimate(source: Source, wanted: Wanted, qubits: Sequence[int] | None) -> Estimate:
    chosen = checked_qubits("qubits", qubits, source.num_qubits, empty=False)
    # Qiskit's operators can be called too.
    if callable(wanted) and not hasattr(wanted, "num_qubits"):
        return _function(source, wanted, chosen, whole=qubits is None)
    if not isinstance(wanted, str) or (wanted and not wanted.lstrip("+-").strip("IXYZ")):
        return _observable(source, wanted, chosen)
    if wanted not in NAMES:
        raise ValueError(
            f"quantity must be one of {', '.join(map(repr, NAMES))}, a Pauli label, an observable "
            f"or a function of the state, got {wanted!r}."
        )
    if wanted == "fidelity":
        return (
            source.fidelity
            if chosen == list(range(source.num_qubits))
            else _fidelity(source, chosen)
        )
    if wanted == "purity":
        return _purity(source, chosen)
    if wanted == "renyi_entropy":
        return _renyi_entropy(_purity(source, chosen), len(chosen))
    if len(chosen) < 2 * (wanted != "entropy") or (wanted == "concurrence" and len(chosen) > 2):
        needed = "two qubits" if wanted == "concurrence" else "at least two qubits"
        raise ValueError(f"The {wanted} needs {needed}, such as qubits=[0, 1], got {chosen}.")
    if wanted == "entropy" and len(chosen) > _MAX_DENSE_QUBITS and source.model is LOW_RANK:
        found = source.varied(lambda state: LOW_RANK.restricted(state, chosen).entropy())  # type: ignore[attr-defined]
    else:
        found = _dense_quantity(source, QUANTITIES[wanted], chosen, wanted)
    return found.within(0, QUANTITIES[wanted].largest(len(chosen)))


def _matrix(state: State, qubits: Sequence[int]) -> np.ndarray:
    return model_behind(state).restricted(state, qubits).to_density_matrix().data


def _dense_quantity(source: Source, quantity: Quantity, qubits: list[int], name: str) -> Estimate:
    if (inverted := source.inverted(qubits)) is not None:
        return inverted.estimate(quantity)
    if len(qubits) > _MAX_DENSE_QUBITS:
        raise ValueError(
            f"The {name} of {len(qubits)} qubits cannot be estimated soundly: it needs their whole "
            f"spectrum. Give at most {_MAX_DENSE_QUBITS} in qubits=, or ask for 'renyi_entropy'."
        )
    if (own := source.refitted(qubits)) is not None:
        source, qubits = own, [sorted(qubits).index(qubit) for qubit in qubits]
    return source.varied(lambda state: float(quantity.of(_matrix(state, qubits)[None])[0]))


def _fidelity(source: Source, qubits: list[int]) -> Estimate:
    if (target := source.target) is None:
        raise ValueError("The fidelity needs a target. Fit again with target=.")
    if len(qubits) == source.num_qubits > inversion.MAX_QUBITS:
        return (source.published or source.varied(lambda state: state.fidelity(target))).within(
            0, 1
        )
    if len(qubits) > _MAX_DENSE_QUBITS:
        raise ValueError(
            f"The fidelity of {len(qubits)} of the qubits needs a fit of its own. Use "
            "fit_counts(counts, qubits=..., target=...)."
        )
    quantity = fidelity_to(_matrix(target, qubits))
    return _dense_quantity(source, quantity, qubits, "fidelity").within(0, 1)


def _purity(source: Source, qubits: list[int]) -> Estimate:
    if (inverted := source.inverted(qubits)) is not None:
        found = inverted.purity()
    elif (own := source.refitted(qubits)) is not None:
        with own.model.problem(own.evidence, own.settings) as problem:
            found = problem.purity(own.fit)
        found = found.widened(2 * own.calibration_error * found.value)
    else:
        found = source.varied(lambda state: source.model.restricted(state, qubits).purity())
    counts = source.counts
    if (
        counts
        and not counts.detector.is_pauli_like
        and (paired := pair_purity(counts.marginal(qubits)))
    ):
        # Both rest on the same shots, so together they are no surer than the better one.
        joint = combined(paired, found)
        found = Estimate(joint.value, max(joint.error, min(paired.error, found.error)))
    return found.within(0.5 ** len(qubits), 1)


def _renyi_entropy(purity: Estimate, width: int) -> Estimate:
    """-log₂ Tr ρ². Two error bars reach the farther end of the purity's own interval."""
    lowest = max(purity.value - 2 * purity.error, 0.5**width, 1e-300)
    error = max(np.log2(purity.value / lowest), np.log2(1 + 2 * purity.error / purity.value)) / 2
    return Estimate(float(-np.log2(purity.value)), float(error)).within(0, width)


def _observable(source: Source, observable: Observable, qubits: list[int]) -> Estimate:
    letters, coefficients = pauli_terms(observable, qubits, source.num_qubits)
    if np.abs(coefficients.imag).max() > 1e-12:
        raise ValueError(f"An observable must have real coefficients, got {observable!r:.80}.")
    if source.counts is not None and (
        found := measured_value(source.counts, letters, coefficients.real)
    ):
        return found
    support = np.flatnonzero(letters.any(axis=0)).tolist() or [0]
    labels = ["".join("IXYZ"[letter] for letter in term[support[::-1]]) for term in letters]
    local = SparsePauliOp(labels, coefficients.real)
    if (inverted := source.inverted(support)) is not None:
        matrix = local.to_matrix()
        trace = Quantity(lambda m: np.einsum("sij,ji->s", m, matrix).real, False, float)
        return inverted.estimate(trace)
    return source.varied(lambda state: state.expectation_value(local, support).real)


def _function(
    source: Source, function: Callable[[Any], float], qubits: list[int], whole: bool
) -> Estimate:
    def of_matrix(matrix: np.ndarray) -> float:
        state = DensityMatrix(matrix)
        return _real(function(source.model.state_of(state, len(qubits)) if whole else state))

    if whole and (len(qubits) > inversion.MAX_QUBITS or source.model is not LOW_RANK):
        return source.varied(lambda state: _real(function(state)))
    quantity = Quantity(lambda matrices: np.array(list(map(of_matrix, matrices))), True, float)
    return _dense_quantity(source, quantity, qubits, "function")


def _real(value: object) -> float:
    number = np.asarray(value)
    if number.shape or number.dtype.kind not in "biufc" or not abs(number.imag) < 1e-9:
        raise TypeError(f"A function of the state must return one real number, got {value!r:.80}.")
    return float(number.real)
