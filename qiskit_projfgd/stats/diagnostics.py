"""Each way in which a fit can mislead, as a check that returns its warning or None."""

from math import ceil, isnan

from ..optimize.descent import Descent
from . import thresholds
from .estimate import Estimate
from .goodness import GoodnessOfFit, is_significant

TRY_A_LOCAL_MODEL = " A shallow circuit needs far less data with model='chain' or model='network'."


def numbers_needed(parameters: int) -> int:
    return ceil(thresholds.OVERSAMPLING * parameters)


def unconverged(fit: Descent) -> str | None:
    if fit.reason == "max_iterations":
        return (
            "The fit did not converge within max_iterations. Raise it, or go on from this state "
            "with init=."
        )
    if fit.reason == "callback":
        return "The callback ended the fit before it converged. Go on from this state with init=."
    return None


def too_few(kind: str, count: float, needed: int, subject: str, rank: int) -> str:
    return (
        f"Too few {kind} to determine the {subject}: there are {count:,.0f}, and a fit of rank "
        f"{rank} needs about {needed:,}. Other {subject}s fit these data equally well. Measure "
        f"more {kind}."
    )


def vanishing_signal() -> str:
    return (
        "The data do not determine the state: almost all of the values are zero, so the Paulis "
        "that matter may not be among them. Measure the Paulis that are large in the state that "
        "you expect."
    )


def stuck_readout(qubits: list[int], chances: list[float]) -> str | None:
    if not qubits:
        return None
    return (
        f"The readout of qubit(s) {qubits} seems to be stuck: it gives 1 with the chance "
        f"{', '.join(f'{c:.2f}' for c in chances)}, whatever is measured. The data say nothing of "
        "such a qubit, so the fidelity is not determined. Run on other qubits, or leave these "
        "out with fit_counts(..., qubits=)."
    )


def blind(qubits: list[int]) -> str | None:
    if not qubits:
        return None
    return (
        f"The bases do not determine the result: qubit(s) {qubits} are measured along fewer than "
        "three independent axes. Add bases so that each has X, Y and Z."
    )


def too_noisy(bias: float, subject: str, remedy: str) -> str | None:
    if bias <= thresholds.NOTABLE_LOSS:
        return None
    effect = f"by about {bias:.2f}" if bias < 0.3 else "beyond use"
    return (
        f"Too few shots to determine the {subject}: noise alone lowers the fitted fidelity "
        f"{effect}. {remedy}{TRY_A_LOCAL_MODEL * (subject == 'state')}"
    )


def misfit(goodness: GoodnessOfFit, rank: int, automatic: bool, subject: str) -> str | None:
    if not is_significant(goodness) or goodness.misfit <= thresholds.NOTABLE_MISFIT:
        return None
    if isnan(goodness.p_value):
        return (
            f"The fit of rank {rank} does not explain the data: its predictions are off by about "
            f"{goodness.misfit:.0%}. The values came without errors, so this may be their own "
            "noise, which the fitted state then shares. Give their standard errors as stderr"
            f"{'' if automatic else ', or use a higher rank'}."
        )
    remedy = "Check" if automatic else "Use rank='auto' or a higher rank, and check"
    return (
        f"The fit of rank {rank} does not explain the data: its predictions are off by about "
        f"{goodness.misfit:.0%}, beyond the noise. {remedy} the order of the qubits, the readout "
        f"error, and drift during the run.{TRY_A_LOCAL_MODEL * (subject == 'state')}"
    )


def flattering_rank(fitted: float, measured: Estimate, rank: int) -> str | None:
    if fitted - measured.value <= thresholds.NOTABLE_BIAS:
        return None
    return (
        f"rank={rank} is too low for this noise, so fidelities read high: the largest eigenvalue "
        f"is fitted as {fitted:.3f} but measures {measured}. "
        "Use rank='auto', and report estimate('fidelity')."
    )


def ambiguous(disagreement: float, bias: float, subject: str) -> str | None:
    if disagreement <= thresholds.NOTABLE_LOSS + thresholds.HALVES_SPREAD * bias:
        return None
    return (
        f"The data do not determine the {subject}: independent fits explain them equally well and "
        f"differ by {disagreement:.2f} in fidelity. Measure more bases, at least twice as many."
    )


def unmeasured_coherence(worth: float) -> str | None:
    if worth <= thresholds.NOTABLE_BLIND_ERROR:
        return None
    return (
        "The data do not determine the state: it may hold coherence that the bases hardly "
        f"measured, worth about {worth:.2f} in fidelity. Add bases from "
        "sample_bases(target=...), or bases of X and Y only."
    )


def missed_target(direct: Estimate) -> str | None:
    if direct.error <= thresholds.USELESS_ERROR:
        return None
    return (
        f"The data see too little of the target: the direct fidelity is {direct}. "
        "Choose bases with sample_bases(target=...), or take more shots."
    )


def fidelities_disagree(fitted: float, direct: Estimate) -> str | None:
    allowed = thresholds.NOTABLE_BIAS + thresholds.DISAGREEING_ERRORS * direct.error
    if abs(fitted - direct.value) <= allowed:
        return None
    return (
        f"The fitted fidelity, {fitted:.3f}, disagrees with the direct fidelity, {direct}, so the "
        "fitted state is off. Report estimate('fidelity'), which does not rest on it. For a "
        "better state, take more shots, and leave the rank to the data."
    )


def wide_error(fidelity: Estimate) -> str | None:
    if fidelity.error <= thresholds.USELESS_ERROR:
        return None
    return f"The data hardly determine the fidelity, {fidelity}. Take more shots or more bases."
