"""What a fit returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Any, NoReturn

from qiskit.quantum_info import DensityMatrix
from uncertainties import UFloat

from ..models.options import State
from ..optimize.descent import StopReason
from ..stats.estimate import Estimate
from ..stats.goodness import GoodnessOfFit
from .correlated import CorrelatedEstimator
from .estimates import Qubits, Wanted
from .pipeline import ScoredFit
from .process import ProcessResult
from .report import methods_report

_STOPS = {
    "tolerance": "converged to the tolerance",
    "noise_floor": "converged below the noise",
    "precision": "converged to machine precision",
    "max_iterations": "stopped by max_iterations",
    "callback": "stopped by the callback",
}


FIDELITY_SOURCES = {
    "direct": "(measured directly)",
    "bound": "(a bound; the error bar reaches both ends)",
    "model": "(from the model)",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FitResult:
    """A fitted state and the evidence for it. It prints as a short summary.

    Attributes:
        state: The fitted state: a `LowRankState`, a `ChainState` or a `NetworkState`.
        model: The model that was fitted: `"low_rank"`, `"chain"` or `"network"`.
        fidelity: The fidelity to the target, or `None` without one. It is `estimate("fidelity")`
            as a float.
        fidelity_error: Its standard error.
        direct_fidelity: The fidelity to a pure target straight from the data, with no fit, as a
            `ufloat`. It is `None` where the data do not allow it. Noise can take it above 1.
        eigenvalue_correction: Above 12 qubits, how far `rank="auto"` lowered the largest
            eigenvalue to match its measured value. Otherwise it is 0.
        goodness_of_fit: How well the fit, before that correction, explains the data. It has
            `deviance`, `expected`, `p_value` and `misfit`.
        stop_reason: `"tolerance"`, `"noise_floor"`, `"precision"` (no step lowers the loss),
            `"max_iterations"` or `"callback"`.
        history: The loss after each iteration of the final descent.
        warnings: Reasons to distrust the result. It is empty when the fit is sound.
        acceptance: The share of the shots that `postselect` kept, or `None` without it.
    """

    state: State
    model: str = "low_rank"
    fidelity: float | None
    fidelity_error: float | None
    direct_fidelity: UFloat | None
    eigenvalue_correction: float
    goodness_of_fit: GoodnessOfFit
    stop_reason: StopReason
    history: tuple[float, ...]
    warnings: tuple[str, ...]
    acceptance: UFloat | None = None
    _scored: ScoredFit
    _estimator: CorrelatedEstimator

    def estimate(self, quantity: Wanted | Sequence[Wanted], *, qubits: Qubits | None = None) -> Any:
        """A quantity with its standard error, as a `ufloat` that is computed on demand.

        The error covers the shots, the choice of bases, a measured readout calibration and the
        doubt about the model. A quantity that the data do not determine gets an error bar that
        spans its whole range. The estimates of one result are correlated as their shots are, so
        their sums and differences get the right bars.

        Args:
            quantity: `"fidelity"`, `"purity"`, `"negativity"` or `"concurrence"`; `"entropy"`,
                `"renyi_entropy"` (of order 2) or `"mutual_information"`, all in bits; a Pauli
                label or an observable; or a function of the state, such as Qiskit's own. With
                `qubits`, a function is given a `DensityMatrix`. A function that returns an array
                gives an array of `ufloat`s, and a list of quantities gives a list.
            qubits: Take the state of these qubits first, with `qubits[0]` as qubit 0. The
                negativity and the mutual information split that one from the rest. For another
                cut, give its two sides, as in `([0, 1], [2, 3])`.

        Raises:
            ValueError: For an unknown name or qubit, for a fidelity without a target, and for a
                quantity that cannot be estimated soundly on so many qubits.

        Examples:
            >>> from qiskit_projfgd import fit_counts
            >>> result = fit_counts({"X": [500, 500], "Y": [900, 100], "Z": [500, 500]})
            >>> print(f"{result.estimate('purity'):.2f}", f"{result.estimate('Y'):.2f}")
            0.82+/-0.02 0.80+/-0.02
        """
        return self._estimator(quantity, qubits)

    def report(self) -> str:
        """In Markdown: what was measured and how, where the error bar comes from, what to cite."""
        shares = {} if self._scored.fidelity is None else self._estimator.variance_shares()
        return methods_report(self._scored, shares, self.acceptance, self.warnings)

    @property
    def fitted_fidelity(self) -> float | None:
        """The fidelity of `state` itself to the target. It has no error bar, and may be biased.

        It is `None` without a target, and for a target that is too entangled to contract.
        """
        return None if self._scored.fidelity is None else self._scored.fidelity.fitted

    @property
    def fidelity_method(self) -> str | None:
        """Whether `estimate("fidelity")` was measured with no fit, `"direct"`, is the middle of a
        proven range, `"bound"`, or rests on the `"model"`.
        """
        return None if self._scored.fidelity is None else self._scored.fidelity.method

    @property
    def readout_shift(self) -> float | None:
        """How much readout mitigation added to `estimate("fidelity")`, or `None` without it."""
        return None if self._scored.fidelity is None else self._scored.fidelity.readout_shift

    @property
    def pair_distances(self) -> dict[tuple[int, int], float]:
        """How far each coupled pair's fitted state is from the target's, worst first.

        A distance is 0 for a perfect pair and 1 for white noise, and has no error bar. `plot_fit`
        draws them.
        """
        return self._scored.pair_distances()

    @property
    def density_matrix(self) -> DensityMatrix:
        """The dense state, formed on each use."""
        return self.state.to_density_matrix()

    @property
    def rank(self) -> int:
        """How many pure states the fit mixed before their noise, or else the largest Kraus size."""
        return self._scored.fit.rank

    @property
    def iterations(self) -> int:
        """The steps of the final descent."""
        return len(self.history)

    @property
    def converged(self) -> bool:
        """Whether the final descent ended of its own accord."""
        return self.stop_reason not in ("max_iterations", "callback")

    def __json_encode__(self) -> NoReturn:
        raise TypeError(
            "A FitResult cannot be stored as JSON, because its estimates need the counts and the "
            "fit. Store its state and the estimates that you want, store the counts and fit them "
            "again, or use pickle for a short while."
        )

    def __repr__(self) -> str:
        return "\n".join(f"{name:<17}{text}" for name, text in self._rows())

    def _repr_html_(self) -> str:
        left = 'style="text-align: left"'
        rows = "".join(
            f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(text)}</td></tr>"
            for name, text in self._rows()
        )
        return f'<table class="tex2jax_ignore mathjax_ignore">{rows}</table>'

    def _rows(self) -> list[tuple[str, str]]:
        state, fidelity = self.state, self._scored.fidelity
        rows = [("qubits", str(state.num_qubits))]
        if fidelity is not None:
            value, error = fidelity.published
            source = FIDELITY_SOURCES[fidelity.method]
            rows.append(("fidelity", f"{value:.4f} ± {error:.4f}  {source}"))
        if self.readout_shift is not None:
            rows.append(
                ("readout shift", f"{self.readout_shift:+.4f}  (added by readout mitigation)")
            )
        if self.acceptance is not None:
            rows.append(("acceptance", f"{_show(self.acceptance)}  (share of the shots kept)"))
        rows.append(("model", self._scored.fit.description))
        rows.append(("fitted purity", f"{state.purity():.4f}"))
        if self.eigenvalue_correction:
            lowered = f"largest eigenvalue lowered by {self.eigenvalue_correction:.4f}"
            rows.append(("correction", lowered))
        rows.append(("goodness of fit", str(self.goodness_of_fit)))
        rows.append(("iterations", f"{self.iterations}, {_STOPS[self.stop_reason]}"))
        return rows + ([("warning", text) for text in self.warnings] or [("warnings", "none")])


def _show(number: UFloat) -> str:
    return f"{number.nominal_value:.4f} ± {number.std_dev:.4f}"


def result_of(scored: ScoredFit, acceptance: Estimate | None = None) -> FitResult:
    """The public form of a fit."""
    fit, fidelity = scored.fit, scored.fidelity
    return FitResult(
        state=fit.state,
        model=scored.chosen.model.name,
        fidelity=None if fidelity is None else fidelity.published.value,
        fidelity_error=None if fidelity is None else fidelity.published.error,
        direct_fidelity=None
        if fidelity is None or fidelity.direct is None
        else fidelity.direct.as_ufloat(),
        eigenvalue_correction=fit.correction,
        goodness_of_fit=fit.goodness,
        stop_reason=fit.descent.reason,
        history=fit.descent.losses[1:],
        warnings=scored.warnings,
        _scored=scored,
        _estimator=CorrelatedEstimator(scored),
        acceptance=None if acceptance is None else acceptance.as_ufloat(),
    )


def scored_fit_of(result: FitResult | ProcessResult) -> ScoredFit:
    """What lies behind a result, for the figure and the command's report."""
    return result._scored


def share_calibration(
    result: FitResult, variables: dict[Any, UFloat], labels: Sequence[int]
) -> None:
    """Correlate a result with the others that have these variables for the qubits ``labels``."""
    result._estimator.ledger.calibration, result._estimator.labels = variables, labels
