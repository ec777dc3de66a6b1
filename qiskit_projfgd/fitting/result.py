"""What a fit returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

import numpy as np
from qiskit.quantum_info import DensityMatrix
from uncertainties import UFloat

from ..models.states import State
from ..optimize.descent import StopReason
from ..stats.goodness import GoodnessOfFit
from .estimates import Estimator, Wanted
from .pipeline import Findings

_STOPS = {
    "tolerance": "converged to the tolerance",
    "noise_floor": "converged below the noise",
    "precision": "converged to machine precision",
    "max_iterations": "stopped by max_iterations",
    "callback": "stopped by the callback",
}


REPORT_THIS = {
    "direct": "(report this; measured directly)",
    "model": "(report this; from the model)",
}
NOT_THIS = "(of the fitted state only; do not report)"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FitResult:
    """A fitted state and the evidence for it. It prints as a short summary.

    Attributes:
        state: The fitted state: a `LowRankState`, a `ChainState` or a `NetworkState`.
        model: The model that was fitted: `"low_rank"`, `"chain"` or `"network"`.
        fidelity: The same as `fitted_fidelity`. **Do not report it**: the number to report is
            `estimate("fidelity")`.
        fidelity_error: The bootstrap standard error of `fitted_fidelity`, if `bootstrap_samples`
            asked for one. It leaves out the model's bias.
        direct_fidelity: The fidelity to a pure target straight from the data, with no fit, as a
            `ufloat`. It is `None` where the data do not allow it. Noise can take it above 1.
        eigenvalue_correction: How far `rank="auto"` lowered the largest eigenvalue to match
            its measured value, or 0.
        goodness_of_fit: How well the fit, before that correction, explains the data. It has
            `deviance`, `expected`, `p_value` and `misfit`.
        stop_reason: `"tolerance"`, `"noise_floor"`, `"precision"` (no step lowers the loss),
            `"max_iterations"` or `"callback"`.
        history: The loss after each iteration of the final descent.
        warnings: Reasons to distrust the result. It is empty when the fit is sound.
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
    _findings: Findings
    _estimator: Estimator
    _bootstrap: tuple[float, ...] = ()

    def estimate(self, quantity: Wanted, *, qubits: Sequence[int] | None = None) -> UFloat:
        """A quantity with its standard error, computed on demand.

        `estimate("fidelity")` is the fidelity to report. The error covers the shots, the choice of
        bases, a measured readout calibration and the doubt about the model. A quantity that the
        data do not determine gets an error bar that spans its whole range.

        Args:
            quantity: `"fidelity"`, `"purity"`, `"entropy"` or `"renyi_entropy"` (of order 2, both
                in bits), `"negativity"`, `"concurrence"`, a Pauli label, an observable, or a
                function of the state. With `qubits`, a function is given a `DensityMatrix`.
            qubits: Take the state of these qubits first, with `qubits[0]` as qubit 0. The
                negativity splits that one from the rest.

        Raises:
            ValueError: For an unknown name or qubit, for a fidelity without a target, and for a
                quantity that cannot be estimated soundly on so many qubits.

        Examples:
            >>> from qiskit_projfgd import fit_counts
            >>> result = fit_counts({"X": [500, 500], "Y": [900, 100], "Z": [500, 500]})
            >>> print(f"{result.estimate('purity'):.2f}", f"{result.estimate('Y'):.2f}")
            0.82+/-0.02 0.80+/-0.02
        """
        return self._estimator(quantity, qubits).as_ufloat()

    @property
    def fitted_fidelity(self) -> float | None:
        """The fidelity of `state` itself to the target. It has no error bar, and may be biased.

        It is `None` without a target, and for a target that is too entangled to contract.
        """
        return self.fidelity

    @property
    def fidelity_method(self) -> str | None:
        """Whether `estimate("fidelity")` was measured with no fit, `"direct"`, or rests on the
        `"model"`.
        """
        return None if self._findings.fidelity is None else self._findings.fidelity.method

    @property
    def readout_shift(self) -> float | None:
        """How much readout mitigation added to `estimate("fidelity")`, or `None` without it."""
        return None if self._findings.fidelity is None else self._findings.fidelity.readout_shift

    @property
    def pair_distances(self) -> dict[tuple[int, int], float]:
        """For each pair of coupled qubits, how far its fitted state is from the target's, worst
        first.

        A distance is 0 for a perfect pair and 1 for white noise, and has no error bar. `plot_fit`
        draws them.
        """
        return self._findings.pair_distances()

    @property
    def density_matrix(self) -> DensityMatrix:
        """The dense state, formed on each use."""
        return self.state.to_density_matrix()

    @property
    def rank(self) -> int:
        """The number of pure states that are mixed with white noise, or else the largest Kraus
        size.
        """
        return self._findings.fit.form["rank"]

    @property
    def iterations(self) -> int:
        """The steps of the final descent."""
        return len(self.history)

    @property
    def converged(self) -> bool:
        """Whether the final descent ended of its own accord."""
        return self.stop_reason not in ("max_iterations", "callback")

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
        state, fidelity = self.state, self._findings.fidelity
        rows = [("qubits", str(state.num_qubits))]
        if fidelity is not None:
            rows.append(
                ("fidelity", f"{_show(self.estimate('fidelity'))}  {REPORT_THIS[fidelity.method]}")
            )
        if self.readout_shift is not None:
            rows.append(
                ("readout shift", f"{self.readout_shift:+.4f}  (added by readout mitigation)")
            )
        if self.direct_fidelity is not None and self.fidelity_method != "direct":
            rows.append(
                ("direct fidelity", f"{_show(self.direct_fidelity)}  (a check, with no fit)")
            )
        if self.fidelity is not None:
            error = "" if self.fidelity_error is None else f" ± {self.fidelity_error:.4f}"
            rows.append(("fitted fidelity", f"{self.fidelity:.4f}{error}  {NOT_THIS}"))
        rows.append(("model", self._findings.fit.description))
        rows.append(("fitted purity", f"{state.purity():.4f}"))
        if self.eigenvalue_correction:
            lowered = f"largest eigenvalue lowered by {self.eigenvalue_correction:.4f}"
            rows.append(("correction", lowered))
        rows.append(("goodness of fit", str(self.goodness_of_fit)))
        rows.append(("iterations", f"{self.iterations}, {_STOPS[self.stop_reason]}"))
        return rows + ([("warning", text) for text in self.warnings] or [("warnings", "none")])


def _show(number: UFloat) -> str:
    return f"{number.nominal_value:.4f} ± {number.std_dev:.4f}"


def result_of(findings: Findings) -> FitResult:
    fit, fidelity = findings.fit, findings.fidelity
    samples = () if fidelity is None else fidelity.samples
    return FitResult(
        state=fit.state,
        model=findings.choice.model.name,
        fidelity=None if fidelity is None else fidelity.fitted,
        fidelity_error=float(np.std(samples, ddof=1)) if samples else None,
        direct_fidelity=None
        if fidelity is None or fidelity.direct is None
        else fidelity.direct.as_ufloat(),
        eigenvalue_correction=fit.correction,
        goodness_of_fit=fit.goodness,
        stop_reason=fit.descent.reason,
        history=fit.descent.losses[1:],
        warnings=findings.warnings,
        _findings=findings,
        _estimator=Estimator(findings),
        _bootstrap=samples,
    )


def findings_of(result: FitResult) -> Findings:
    """What lies behind a result, for the figure and the command's report."""
    return result._findings
