"""What a fit returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape

from qiskit.quantum_info import DensityMatrix
from uncertainties import UFloat

from ..models.protocol import State
from ..optimize.descent import StopReason
from ..stats.goodness import GoodnessOfFit
from .estimates import Source, Wanted, as_ufloat, estimate

_STOPS = {
    "tolerance": "converged to the tolerance",
    "noise_floor": "converged below the noise",
    "precision": "converged to machine precision",
    "max_iterations": "stopped by max_iterations",
    "callback": "stopped by the callback",
}
_FORMS = {
    "low_rank": ("rank", "{rank}, with background {background:.4f}"),
    "chain": ("chain", "bond {bond}, Kraus size {kraus}"),
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FitResult:
    """A fitted state and the evidence for it. It prints as a short summary.

    Attributes:
        state: The fitted state: a `LowRankState` or a `ChainState`.
        model: The model that was fitted, `"low_rank"` or `"chain"`.
        fidelity: The fidelity of that state to the target, or `None` without a target. The
            number to publish is `estimate("fidelity")`.
        fidelity_error: Its bootstrap standard error, if `bootstrap_samples` asked for one.
        direct_fidelity: The fidelity to a pure target straight from the data, as a `ufloat`
            whose error covers the shots and the choice of bases. Noise can take it above 1.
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
    _source: Source
    _bootstrap: tuple[float, ...] = field(default=())

    def estimate(self, quantity: Wanted, *, qubits: Sequence[int] | None = None) -> UFloat:
        """A quantity with its standard error, computed on demand.

        The error covers the shots, the choice of bases, a measured readout calibration and the
        model's own bias. Up to five qubits, and Paulis that were measured, need no model at all.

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
        return as_ufloat(estimate(self._source, quantity, qubits))

    @property
    def density_matrix(self) -> DensityMatrix:
        """The dense state, formed on each use."""
        return self.state.to_density_matrix()

    @property
    def rank(self) -> int:
        """The number of components beside the background, or a chain's largest Kraus size."""
        return self._source.fit.rank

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
        state, form = self.state, self._source.model.describe(self.state)
        rows = [("qubits", str(state.num_qubits))]
        if self.fidelity is not None:
            rows.append(("fidelity", _show(self.estimate("fidelity"))))
            error = "" if self.fidelity_error is None else f" ± {self.fidelity_error:.4f}"
            rows.append(("fitted fidelity", f"{self.fidelity:.4f}{error}"))
        if self.direct_fidelity is not None:
            rows.append(("direct fidelity", _show(self.direct_fidelity)))
        rows.append((_FORMS[self.model][0], _FORMS[self.model][1].format(**form)))
        rows.append(("fitted purity", f"{state.purity():.4f}"))
        if self.eigenvalue_correction:
            lowered = f"largest eigenvalue lowered by {self.eigenvalue_correction:.4f}"
            rows.append(("correction", lowered))
        rows.append(("goodness of fit", str(self.goodness_of_fit)))
        rows.append(("iterations", f"{self.iterations}, {_STOPS[self.stop_reason]}"))
        return rows + ([("warning", text) for text in self.warnings] or [("warnings", "none")])


def _show(number: UFloat) -> str:
    return f"{number.nominal_value:.4f} ± {number.std_dev:.4f}"
