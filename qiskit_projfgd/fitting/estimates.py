"""Choosing the estimator for a quantity: the one that leans least on the model."""

import warnings
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeAlias, cast

import numpy as np
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import DensityMatrix, state_fidelity

from ..checks import TomographyWarning, checked_qubits
from ..direct.observables import Scores, is_measured, measured_value
from ..direct.pair_purity import pair_purity
from ..measurements.counts import Measurements
from ..measurements.labels import observable_terms, pauli_sum
from ..models.options import FitOptions, Observable, State
from ..models.protocol import Fit, FitProblem
from ..models.registry import ChosenModel, choose_model
from ..optimize.objective import white_level
from ..stats import diagnostics, thresholds
from ..stats.estimate import Estimate
from ..stats.quantities import MAX_DIFFERENCED_QUBITS, QUANTITIES, differenced, entropy
from ..targets.target import IdealState, ideal_form
from .pipeline import ScoredFit
from .publishing import published_fidelity

Wanted: TypeAlias = Observable | Callable[[Any], Any]
# Some qubits, or the two sides of a cut.
Qubits: TypeAlias = Sequence[int] | tuple[Sequence[int], Sequence[int]]

NAMES = ("fidelity", "purity", *QUANTITIES, "renyi_entropy")
# Quantities that need the dense matrix diagonalise it once for each refit.
MAX_DENSE_QUBITS = 10


@dataclass(frozen=True, eq=False)
class TracedEstimate:
    """An estimate, with what is needed to correlate it with others.

    Attributes:
        key: The same for the same quantity.
        gradient: The operator on ``qubits`` that the quantity is to first order, or what finds it.
        scores: Finds the scores of that operator. They are as large as the counts, so none is kept.
        source: With ``rest``, as in `Influence`.
        is_overlap: Whether it is the fidelity of the whole state.
    """

    estimate: Estimate
    key: Hashable
    qubits: Sequence[int] = ()
    gradient: np.ndarray | Callable[[], np.ndarray | None] | None = None
    scores: Callable[[], Scores] | None = None
    source: Hashable = None
    rest: np.ndarray | None = None
    is_overlap: bool = False


class Quantities:
    """The quantities of one fit. Those of a few qubits come from a fit of their own counts."""

    def __init__(self, scored: ScoredFit) -> None:
        self._scored, self._fit = scored, scored.fit
        self._all = list(range(self._fit.state.num_qubits))
        self._marginals: dict[tuple[int, ...], Fit | None] = {tuple(self._all): self._fit}

    def __call__(self, wanted: Any, qubits: Qubits | None) -> TracedEstimate | np.ndarray:
        """A function that returns an array gives an array of estimates."""
        # Qiskit's operators can be called too.
        if callable(wanted) and not hasattr(wanted, "num_qubits"):
            return self._function(wanted, None if qubits is None else self._chosen(qubits)[0])
        if not isinstance(wanted, str) or (wanted and not wanted.lstrip("+-").strip("IXYZ")):
            return self._observable(wanted, self._chosen(qubits)[0])
        if wanted not in NAMES:
            raise ValueError(
                f"quantity must be one of {', '.join(map(repr, NAMES))}, a Pauli label, an "
                f"observable or a function of the state, got {wanted!r}."
            )
        return self.named(wanted, qubits)

    def named(self, name: str, qubits: Qubits | None) -> TracedEstimate:
        """The quantity that has one of the `NAMES`."""
        chosen, cut = self._chosen(qubits)
        slope = 1.0
        if name == "fidelity":
            estimate = self._fidelity(chosen)
        elif name in QUANTITIES:
            largest = QUANTITIES[name].largest(len(chosen), min(cut, len(chosen) - cut))
            estimate = self._spectral(name, chosen, cut).within(0, largest)
        else:
            estimate = self._purity(chosen)
            if name == "renyi_entropy":
                name, slope = "purity", -1 / (estimate.value * np.log(2))
                estimate = _renyi_entropy(estimate, len(chosen))
        parts = (
            [chosen[:cut], chosen[cut:]] if name in QUANTITIES.keys() - {"entropy"} else [chosen]
        )
        source = name, frozenset(map(frozenset, parts))
        return TracedEstimate(
            estimate,
            (source, slope),
            chosen,
            partial(self._gradient, name, chosen, cut, slope),
            source=source,
            rest=np.array([slope]),
            is_overlap=name == "fidelity" and len(chosen) == len(self._all),
        )

    @cached_property
    def counts(self) -> Measurements | None:
        """The counts behind the fit, if there are any."""
        return self._fit.data.read_counts()

    def _chosen(self, qubits: Any) -> tuple[list[int], int]:
        """The qubits, and how many of them lie before the cut."""
        sides = isinstance(qubits, Sequence) and len(qubits) == 2
        cut = 1
        if sides and all(isinstance(side, Sequence | np.ndarray) and len(side) for side in qubits):
            qubits, cut = [*qubits[0], *qubits[1]], len(qubits[0])
        return checked_qubits("qubits", qubits, len(self._all), empty=False), cut

    def _gradient(self, name: str, qubits: list[int], cut: int, slope: float) -> np.ndarray | None:
        if name == "fidelity":
            target = cast(IdealState, self._scored.target)
            part = target if qubits == self._all else target.restricted(qubits)
            return part.matrix() if part.is_pure else None
        matrix = self._matrix(qubits)
        return 2 * slope * matrix if name == "purity" else QUANTITIES[name].gradient(matrix, cut)

    def _matrix(self, qubits: list[int]) -> np.ndarray:
        fit, places = self._fit_of(qubits)
        return _restricted(fit.state, places).matrix()

    def _name_of(self, fit: Fit) -> tuple[int, ...]:
        return next(qubits for qubits, known in self._marginals.items() if known is fit)

    def _fit_of(self, qubits: list[int]) -> tuple[Fit, list[int]]:
        """The fit that tells of these qubits, and the places that they have in it."""
        fit = self._marginal(qubits)
        if fit is None:
            return self._fit, qubits
        return fit, [sorted(qubits).index(qubit) for qubit in qubits]

    def _marginal(self, qubits: Sequence[int]) -> Fit | None:
        """A fit of these qubits alone, in increasing order, if the data allow one."""
        key = tuple(sorted(qubits))
        if key not in self._marginals:
            part = (self.counts or self._fit.measured).marginal(key)
            self._marginals[key] = None if part is None else self._model_for(key).fit(part)
        return self._marginals[key]

    def _model_for(self, qubits: Sequence[int]) -> ChosenModel:
        model, whole = self._scored.chosen
        options = FitOptions(seed=whole.seed, threads=whole.threads)
        if len(qubits) <= MAX_DENSE_QUBITS:
            return choose_model(FitProblem(len(qubits)), options)
        pairs = whole.for_qubits(qubits, len(self._all)).coupling_map
        return ChosenModel(model, replace(options, coupling_map=pairs))

    def _of_part(
        self, function: Callable[[State, list[int]], float], qubits: list[int]
    ) -> Estimate:
        """``function`` takes a state, and the places that these qubits have in it."""
        fit, places = self._fit_of(qubits)
        return self._unless_stuck(fit.estimate(lambda state: function(state, places)), qubits)

    def _of_matrix(
        self, function: Callable[[np.ndarray], float], qubits: list[int], name: str
    ) -> Estimate:
        _check_dense(name, len(qubits))
        return self._of_part(
            lambda state, places: function(_restricted(state, places).matrix()), qubits
        )

    def _unless_stuck(self, estimate: Estimate, qubits: Sequence[int]) -> Estimate:
        return estimate if set(qubits).isdisjoint(self._scored.stuck) else estimate.widened(np.inf)

    def _spectral(self, name: str, qubits: list[int], cut: int) -> Estimate:
        is_too_few = name != "entropy" and len(qubits) < 2
        if is_too_few or (name == "concurrence" and len(qubits) > 2):
            needed = "two qubits" if name == "concurrence" else "at least two qubits"
            raise ValueError(f"The {name} needs {needed}, such as qubits=[0, 1], got {qubits}.")
        if (
            name == "entropy"
            and len(qubits) > MAX_DENSE_QUBITS
            and hasattr(self._fit.state, "entropy")
        ):
            others = sorted(set(self._all) - set(qubits))
            return self._fit.estimate(
                lambda state: _entropy(state.partial_trace(others) if others else state)
            )
        estimate = self._of_matrix(lambda matrix: QUANTITIES[name].of(matrix, cut), qubits, name)
        # Entanglement is the size of a complex coherence. Unless that is clearly not zero, noise in
        # both of its parts counts, and refits show only the part along it.
        faint = name != "entropy" and estimate.value < thresholds.CLEAR_ERRORS * estimate.error
        return estimate.widened(estimate.error if faint else 0)

    def _fidelity(self, qubits: list[int]) -> Estimate:
        target, whole = self._scored.target, self._scored.fidelity
        if target is None or whole is None:
            raise ValueError("The fidelity needs a target. Fit again with target=.")
        if len(qubits) == len(self._all):
            return whole.published
        if len(qubits) > MAX_DENSE_QUBITS:
            raise ValueError(
                f"The fidelity of {len(qubits)} of the qubits needs a fit of its own. Use "
                "fit_counts(counts, qubits=..., target=...)."
            )
        part = target.restricted(sorted(qubits))
        fit = self._marginal(qubits)
        if fit is not None:
            estimate = published_fidelity(
                self._model_for(sorted(qubits)), fit, {"": part}
            ).published
        else:
            ideal = DensityMatrix(part.matrix())
            estimate = self._of_matrix(
                lambda matrix: state_fidelity(DensityMatrix(matrix), ideal, validate=False),
                sorted(qubits),
                "fidelity",
            )
        return self._unless_stuck(estimate, qubits).within(0, 1)

    def _purity(self, qubits: list[int]) -> Estimate:
        counts, fidelity = self.counts, self._scored.fidelity
        fit = self._marginal(qubits)
        if fit is not None:
            purity = fit.purity(self._scored.target if fit is self._fit else None)
        else:
            purity = self._of_part(
                lambda state, places: _purity(_restricted(state, places).factor), qubits
            )
        if counts is not None and not counts.detector.is_pauli_like:
            # Pairs of shots need no model. They win unless they are imprecise, and so near the
            # fit's value that their own noise explains the gap.
            paired = pair_purity(counts.marginal(qubits))
            if paired is not None:
                gap = abs(purity.value - paired.value)
                if paired.error <= max(purity.error, thresholds.USEFUL_DIRECT_ERROR, gap):
                    purity = paired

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
            purity = purity.widened(np.inf if purity.value + 2 * purity.error < least else 0)
        least = least if np.isinf(purity.error) else 0.5 ** len(qubits)
        return self._unless_stuck(purity, qubits).within(least, 1)

    def _observable(self, observable: Observable, qubits: list[int]) -> TracedEstimate:
        letters, weights = observable_terms(observable, qubits, len(self._all))
        counts = self.counts
        held = ~letters.any(axis=1) if counts is None else is_measured(counts, letters)
        estimate, scores = Estimate(float(weights[held].sum()), 0.0), None
        source, direction = "bases", None
        if counts is not None and held.any():
            estimate, known = measured_value(counts, letters[held], weights[held])
            scores, direction = (
                partial(_scores_of, counts, letters[held], weights[held]),
                known.bases,
            )
        if not held.all():
            rest, source, direction = self._unmeasured(
                letters[~held], weights[~held], estimate.error
            )
            if counts is not None and rest.error > thresholds.NEGLIGIBLE_SHARE * estimate.error:
                message = diagnostics.unmeasured_terms(int(np.sum(~held)), len(weights), rest)
                warnings.warn(message, TomographyWarning, stacklevel=5)
            # The model was fitted to the same shots, so the two errors may add up in full.
            estimate = Estimate(estimate.value + rest.value, estimate.error + rest.error)
        support = np.flatnonzero(letters.any(axis=0)).tolist()
        largest = float(np.abs(weights).sum())
        estimate = self._unless_stuck(estimate, support)
        estimate = estimate if np.isfinite(estimate.error) else estimate.within(-largest, largest)
        key = letters.tobytes(), weights.tobytes()
        return TracedEstimate(estimate, key, scores=scores, source=source, rest=direction)

    def _unmeasured(
        self, letters: np.ndarray, weights: np.ndarray, beside: float
    ) -> tuple[Estimate, Any, np.ndarray | None]:
        """Terms that no basis holds, from the model, with the source and direction of their error.

        ``beside`` is the error of the other terms.
        """
        largest = float(np.abs(weights).sum())
        if largest <= thresholds.NEGLIGIBLE_SHARE * beside:
            return Estimate(0.0, largest), None, None
        support = np.flatnonzero(letters.any(axis=0)).tolist()
        local = pauli_sum(letters[:, support], weights)
        few = len(support) <= MAX_DENSE_QUBITS
        fit, places = self._fit_of(support) if few else (self._fit, support)
        values = LoggedFunction(lambda state: state.expectation_value(local, places).real)
        values(fit.state)
        estimate = fit.estimate(partial(values.entry, 0)).within(-largest, largest)
        return estimate, self._name_of(fit), values.deviations(0)

    def _function(
        self, function: Callable[[Any], Any], qubits: list[int] | None
    ) -> TracedEstimate | np.ndarray:
        def of_matrix(matrix: np.ndarray) -> np.ndarray:
            state = self._fit.state_like(matrix) if takes_own else None
            return _real(function(DensityMatrix(matrix) if state is None else state)).ravel()

        takes_own = qubits is None and self._takes_own_state(function)
        qubits = qubits or self._all
        fit, places = self._fit_of(qubits)
        if takes_own:
            values = LoggedFunction(function)
        else:
            _check_dense("function", len(qubits))
            values = LoggedFunction(
                lambda s: function(DensityMatrix(_restricted(s, places).matrix()))
            )
        gradients: Any = None
        if len(qubits) <= MAX_DIFFERENCED_QUBITS:
            # A function may not take every state, and then the refits alone correlate it.
            with suppress(Exception):
                gradients = differenced(of_matrix, self._matrix(qubits))
        return self._from_refits(fit, values, qubits, gradients)

    def _from_refits(
        self,
        fit: Fit,
        values: "LoggedFunction",
        qubits: list[int],
        gradients: Sequence[np.ndarray] | None = None,
    ) -> TracedEstimate | np.ndarray:
        """An estimate for each number that a function of the fit's states returns."""
        estimates = np.empty(values(fit.state).shape, object)
        for index in range(estimates.size):
            gradient = None if gradients is None else gradients[index]
            estimate = self._unless_stuck(fit.estimate(partial(values.entry, index)), qubits)
            if not np.isfinite(estimate.error):
                raise ValueError(
                    "The data do not determine the state, so a function of it has no error bar. "
                    "Read the result's warnings. For the bare value, call the function on the "
                    "result's state, or on its choi."
                )
            rest = values.deviations(index)
            estimates.flat[index] = TracedEstimate(
                estimate, rest.tobytes(), qubits, gradient, source=self._name_of(fit), rest=rest
            )
        return estimates[()]

    def _takes_own_state(self, function: Callable[[Any], Any]) -> bool:
        """Functions that were written for Qiskit's states refuse ours, and get a dense matrix."""
        try:
            function(self._fit.state)
        except (AttributeError, QiskitError, TypeError, ValueError):
            return False
        return True


class LoggedFunction:
    """A function of a state that runs once on each refit, however many numbers it returns."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function
        self._values: dict[int, tuple[State, np.ndarray]] = {}

    def __call__(self, state: State) -> np.ndarray:
        if id(state) not in self._values:
            self._values[id(state)] = state, _real(self._function(state))
        return self._values[id(state)][1]

    def entry(self, index: int, state: State) -> float:
        return float(self(state).flat[index])

    def deviations(self, index: int) -> np.ndarray:
        """One number's values on all the states, about their mean."""
        values = np.array([values.flat[index] for _, values in self._values.values()])
        return values - values.mean()


def _scores_of(counts: Measurements, letters: np.ndarray, weights: np.ndarray) -> Scores:
    return measured_value(counts, letters, weights)[1]


def _check_dense(name: str, width: int) -> None:
    if width > MAX_DENSE_QUBITS:
        raise ValueError(
            f"The {name} of {width} qubits cannot be estimated soundly, because it needs their "
            f"whole density matrix. Give at most {MAX_DENSE_QUBITS} in qubits=, or ask for "
            "'renyi_entropy'."
        )


def _restricted(state: State, qubits: Sequence[int]) -> IdealState:
    return ideal_form(state, None, "state").restricted(qubits)


def _purity(factor: np.ndarray) -> float:
    gram, white = factor.conj().T @ factor, white_level(factor)
    return float(np.vdot(gram, gram).real + white * (2 * gram.trace().real + white * len(factor)))


def _entropy(state: Any) -> float:
    return entropy(state.data) if isinstance(state, DensityMatrix) else state.entropy()


def _renyi_entropy(purity: Estimate, width: int) -> Estimate:
    """-log₂ Tr ρ². Two error bars reach the farther end of the purity's own interval."""
    lowest = max(purity.value - 2 * purity.error, 0.5**width, 1e-300)
    error = max(np.log2(purity.value / lowest), np.log2(1 + 2 * purity.error / purity.value)) / 2
    return Estimate(float(-np.log2(purity.value)), float(error)).within(0, width)


def _real(value: object) -> np.ndarray:
    numbers = np.asarray(value)
    if numbers.dtype.kind not in "biufc" or not (abs(numbers.imag) < 1e-9).all():
        raise TypeError(
            f"A function of the state must return one real number or an array of them, got "
            f"{value!r:.80}. For complex numbers, return [z.real, z.imag]."
        )
    return numbers.real.astype(float)
