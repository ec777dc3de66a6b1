"""Choosing the estimator for a quantity: the one that leans least on the model."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from qiskit.quantum_info import DensityMatrix, SparsePauliOp, state_fidelity

from ..checks import checked_qubits
from ..estimators.observables import measured_value
from ..estimators.pair_purity import pair_purity
from ..estimators.quantities import QUANTITIES
from ..measurements.count_files import CountFiles
from ..measurements.counts import Measurements
from ..measurements.expectations import PauliTable
from ..measurements.observables import pauli_terms
from ..measurements.pooling import shared_shots
from ..models.protocol import Fit, Situation
from ..models.registry import Choice, choose_model
from ..models.states import Observable, State
from ..optimize.objective import white_level
from ..stats import thresholds
from ..stats.estimate import Estimate
from ..targets.target import IdealState, ideal_form
from .pipeline import Findings
from .publishing import fidelity_to

Wanted: TypeAlias = Observable | Callable[[Any], float]

NAMES = ("fidelity", "purity", "entropy", "renyi_entropy", "negativity", "concurrence")
# Quantities that need the dense matrix diagonalise it once for each refit.
_MAX_DENSE_QUBITS = 10


class Estimator:
    """The quantities of one fit. Those of a few qubits come from a fit of their own counts."""

    def __init__(self, findings: Findings) -> None:
        self._findings, self._fit = findings, findings.fit
        self._all = list(range(self._fit.state.num_qubits))
        self._marginals: dict[tuple[int, ...], Fit | None] = {tuple(self._all): self._fit}

    def __call__(self, wanted: Wanted, qubits: Sequence[int] | None) -> Estimate:
        chosen = checked_qubits("qubits", qubits, len(self._all), empty=False)
        # Qiskit's operators can be called too.
        if callable(wanted) and not hasattr(wanted, "num_qubits"):
            return self._function(wanted, None if qubits is None else chosen)
        if not isinstance(wanted, str) or (wanted and not wanted.lstrip("+-").strip("IXYZ")):
            return self._observable(wanted, chosen)
        if wanted not in NAMES:
            raise ValueError(
                f"quantity must be one of {', '.join(map(repr, NAMES))}, a Pauli label, an "
                f"observable or a function of the state, got {wanted!r}."
            )
        if wanted == "fidelity":
            return self._fidelity(chosen)
        if wanted == "purity":
            return self._purity(chosen)
        if wanted == "renyi_entropy":
            return _renyi_entropy(self._purity(chosen), len(chosen))
        return self._spectral(wanted, chosen).within(0, QUANTITIES[wanted].largest(len(chosen)))

    @cached_property
    def _counts(self) -> Measurements | None:
        data = self._fit.data
        if isinstance(data, PauliTable):
            return shared_shots(data)
        return data.read_all() if isinstance(data, CountFiles) else data

    def _marginal(self, qubits: Sequence[int]) -> Fit | None:
        """A fit of these qubits alone, in increasing order, if the data allow one."""
        if (key := tuple(sorted(qubits))) not in self._marginals:
            (model, settings), data = self._findings.choice, self._fit.measured
            own = self._counts.marginal(key) if self._counts is not None else None
            part = data.on(key) if own is None and isinstance(data, PauliTable) else own
            choice = Choice(model, settings.for_qubits(key))
            if len(key) <= _MAX_DENSE_QUBITS:
                choice = choose_model(
                    Situation(len(key)), {"seed": settings.seed, "threads": settings.threads}
                )
            self._marginals[key] = None if part is None else choice.fit(part)
        return self._marginals[key]

    def _of_part(
        self, function: Callable[[State, list[int]], float], qubits: list[int]
    ) -> Estimate:
        """``function`` takes a state, and the places that these qubits have in it."""
        fit, places = self._marginal(qubits), [sorted(qubits).index(qubit) for qubit in qubits]
        if fit is None:
            fit, places = self._fit, qubits
        return self._unless_stuck(fit.estimate(lambda state: function(state, places)), qubits)

    def _of_matrix(
        self, function: Callable[[np.ndarray], float], qubits: list[int], name: str
    ) -> Estimate:
        if len(qubits) > _MAX_DENSE_QUBITS:
            raise ValueError(
                f"The {name} of {len(qubits)} qubits cannot be estimated soundly, because it "
                f"needs their whole density matrix. Give at most {_MAX_DENSE_QUBITS} in qubits=, "
                "or ask for 'renyi_entropy'."
            )
        return self._of_part(
            lambda state, places: function(_restricted(state, places).matrix()), qubits
        )

    def _unless_stuck(self, found: Estimate, qubits: Sequence[int]) -> Estimate:
        return found if set(qubits).isdisjoint(self._findings.stuck) else found.widened(np.inf)

    def _spectral(self, name: str, qubits: list[int]) -> Estimate:
        if len(qubits) < 2 * (name != "entropy") or (name == "concurrence" and len(qubits) > 2):
            needed = "two qubits" if name == "concurrence" else "at least two qubits"
            raise ValueError(f"The {name} needs {needed}, such as qubits=[0, 1], got {qubits}.")
        if (
            name == "entropy"
            and len(qubits) > _MAX_DENSE_QUBITS
            and hasattr(self._fit.state, "entropy")
        ):
            others = sorted(set(self._all) - set(qubits))
            return self._fit.estimate(
                lambda state: _entropy(state.partial_trace(others) if others else state)
            )
        found = self._of_matrix(QUANTITIES[name].of, qubits, name)
        # Entanglement is the size of a complex coherence. Unless that is clearly not zero, noise in
        # both of its parts counts, and refits show only the part along it.
        faint = name != "entropy" and found.value < thresholds.CLEAR_ERRORS * found.error
        return found.widened(found.error if faint else 0)

    def _fidelity(self, qubits: list[int]) -> Estimate:
        target, whole = self._findings.target, self._findings.fidelity
        if target is None or whole is None:
            raise ValueError("The fidelity needs a target. Fit again with target=.")
        if len(qubits) == len(self._all):
            return whole.published
        if len(qubits) > _MAX_DENSE_QUBITS:
            raise ValueError(
                f"The fidelity of {len(qubits)} of the qubits needs a fit of its own. Use "
                "fit_counts(counts, qubits=..., target=...)."
            )
        part = target.restricted(sorted(qubits))
        if (fit := self._marginal(qubits)) is not None:
            found = fidelity_to(
                part, fit, self._findings.choice.settings.for_qubits(qubits)
            ).published
        else:
            ideal = DensityMatrix(part.matrix())
            found = self._of_matrix(
                lambda matrix: state_fidelity(DensityMatrix(matrix), ideal, validate=False),
                sorted(qubits),
                "fidelity",
            )
        return self._unless_stuck(found, qubits).within(0, 1)

    def _purity(self, qubits: list[int]) -> Estimate:
        counts, fidelity = self._counts, self._findings.fidelity
        if (fit := self._marginal(qubits)) is not None:
            found = fit.purity()
        else:
            found = self._of_part(
                lambda state, places: _purity(_restricted(state, places).factor), qubits
            )
        paired = (
            None
            if counts is None or counts.detector.is_pauli_like
            else pair_purity(counts.marginal(qubits))
        )
        # Pairs of shots need no model. They win unless they are imprecise, and so near the fit's
        # value that their own noise explains the gap.
        if (
            paired is not None
            and not max(
                found.error, thresholds.USEFUL_DIRECT_ERROR, abs(found.value - paired.value)
            )
            < paired.error
        ):
            found = paired
        least = 0.5 ** len(qubits)
        if (
            len(qubits) == len(self._all)
            and fidelity is not None
            and (direct := fidelity.direct) is not None
        ):
            # No state with the fidelity F to a pure one has a purity below F².
            least = max(
                least, np.clip(direct.value - thresholds.CLEAR_ERRORS * direct.error, 0, 1) ** 2
            )
            found = found.widened(np.inf if found.value + 2 * found.error < least else 0)
        least = least if np.isinf(found.error) else 0.5 ** len(qubits)
        return self._unless_stuck(found, qubits).within(least, 1)

    def _observable(self, observable: Observable, qubits: list[int]) -> Estimate:
        letters, coefficients = pauli_terms(observable, qubits, len(self._all))
        if np.abs(coefficients.imag).max() > 1e-12:
            raise ValueError(f"An observable must have real coefficients, got {observable!r:.80}.")
        support = np.flatnonzero(letters.any(axis=0)).tolist()
        found = (
            None
            if self._counts is None
            else measured_value(self._counts, letters, coefficients.real)
        )
        if found is None:
            support = support or [0]
            local = SparsePauliOp(
                ["".join("IXYZ"[letter] for letter in term[support[::-1]]) for term in letters],
                coefficients.real,
            )
            if len(support) <= _MAX_DENSE_QUBITS:
                found = self._of_part(
                    lambda state, places: state.expectation_value(local, places).real, support
                )
            else:
                found = self._fit.estimate(
                    lambda state: state.expectation_value(local, support).real
                )
        found, largest = self._unless_stuck(found, support), float(np.abs(coefficients).sum())
        return found if np.isfinite(found.error) else found.within(-largest, largest)

    def _function(self, function: Callable[[Any], float], qubits: list[int] | None) -> Estimate:
        if qubits is None:
            found = self._fit.estimate(lambda state: _real(function(state)))
        else:
            found = self._of_matrix(
                lambda matrix: _real(function(DensityMatrix(matrix))), qubits, "function"
            )
        if not np.isfinite(found.error):
            raise ValueError(
                "The data do not determine the state, so a function of it has no error bar. Read "
                "the result's warnings, or call the function on result.state for the bare value."
            )
        return found


def _restricted(state: State, qubits: Sequence[int]) -> IdealState:
    return ideal_form(state, None, "state").restricted(qubits)


def _purity(factor: np.ndarray) -> float:
    gram, white = factor.conj().T @ factor, white_level(factor)
    return float(np.vdot(gram, gram).real + white * (2 * gram.trace().real + white * len(factor)))


def _entropy(state: Any) -> float:
    return (
        QUANTITIES["entropy"].of(state.data)
        if isinstance(state, DensityMatrix)
        else state.entropy()
    )


def _renyi_entropy(purity: Estimate, width: int) -> Estimate:
    """-log₂ Tr ρ². Two error bars reach the farther end of the purity's own interval."""
    lowest = max(purity.value - 2 * purity.error, 0.5**width, 1e-300)
    error = max(np.log2(purity.value / lowest), np.log2(1 + 2 * purity.error / purity.value)) / 2
    return Estimate(float(-np.log2(purity.value)), float(error)).within(0, width)


def _real(value: object) -> float:
    number = np.asarray(value)
    if number.shape or number.dtype.kind not in "biufc" or not abs(number.imag) < 1e-9:
        raise TypeError(f"A function of the state must return one real number, got {value!r:.80}.")
    return float(number.real)
