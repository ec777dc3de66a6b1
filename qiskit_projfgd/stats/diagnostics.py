"""Each way in which a fit can mislead, as a check that returns its warning or None."""

from math import ceil

from ..optimize.descent import Descent
from . import thresholds
from .estimate import Estimate
from .goodness import GoodnessOfFit, is_significant

TRY_THE_CHAIN = " For a shallow circuit on a line of qubits, fit the counts with model='chain'."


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
        f"{effect}. {remedy}{TRY_THE_CHAIN * (subject == 'state')}"
    )


def misfit(goodness: GoodnessOfFit, rank: int, automatic: bool, subject: str) -> str | None:
    if not is_significant(goodness) or goodness.misfit <= thresholds.NOTABLE_MISFIT:
        return None
    remedy = "Check" if automatic else "Use rank='auto' or a higher rank, and check"
    return (
        f"The fit of rank {rank} does not explain the data: its predictions are off by about "
        f"{goodness.misfit:.0%}, beyond the noise. {remedy} the order of the qubits, the readout "
        f"error, and drift during the run.{TRY_THE_CHAIN * (subject == 'state')}"
    )


def flattering_rank(fitted: float, measured: Estimate, rank: int) -> str | None:
    if fitted - measured.value <= thresholds.NOTABLE_BIAS:
        return None
    return (
        f"rank={rank} is too low for this noise, so fidelities read high: the largest eigenvalue "
        f"is fitted as {fitted:.3f} but measures {measured}. "
        "Use rank='auto', or report the direct fidelity."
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
    remedy = "a higher rank or rank='auto'" if fitted > direct.value else "more shots or bases"
    return (
        f"The fitted fidelity, {fitted:.3f}, disagrees with the direct fidelity, {direct}. "
        f"Report estimate('fidelity'), which follows the direct one. The fit needs {remedy}."
        + TRY_THE_CHAIN
    )


_NOT_A_CHAIN = (
    " Check that the qubits are listed in their order along the line. Otherwise fit a few of them "
    "at a time with qubits=, or up to about 20 with model='low_rank'."
)


def wide_error(fidelity: Estimate) -> str | None:
    if fidelity.error <= thresholds.USELESS_ERROR:
        return None
    return f"The data hardly determine the fidelity, {fidelity}. Take more shots or more bases."


def thin_windows(unmeasured: float, window: int) -> str | None:
    if unmeasured <= thresholds.UNMEASURED_SHARE:
        return None
    return (
        f"Too few bases for a chain: {unmeasured:.0%} of the Paulis on some {window} neighbours "
        "were never measured. Take a few hundred, from sample_bases."
    )


def missed_pair(pair: tuple[int, int, float] | None) -> str | None:
    if pair is None:
        return None
    return (
        f"The state is no short chain: qubits {pair[0]} and {pair[1]} are correlated, and the fit "
        f"misses that by {pair[2]:.2f}.{_NOT_A_CHAIN}"
    )


def chain_misfit(windows: float, parities: float, bond: int, kraus: int) -> str | None:
    if windows <= thresholds.NOTABLE_BIAS and parities <= thresholds.NOTABLE_LOSS:
        return None
    missed = "neighbouring qubits" if windows > thresholds.NOTABLE_BIAS else "whole parities"
    return (
        f"The chain of bond {bond} and Kraus size {kraus} does not explain the data of {missed}. "
        f"The state may be too entangled for it, or the device may have drifted.{_NOT_A_CHAIN}"
    )


def too_pure(overlap: float) -> str:
    return (
        "A Kraus size of 1 is too low for this noise, so the state's fidelities read high: its "
        f"overlap with the data is {overlap:.3f}. Leave kraus unset, or use estimate('fidelity')."
    )


def featureless_windows(bits: float, window: int) -> str | None:
    if bits <= thresholds.MIXED_BITS:
        return None
    return (
        f"Runs of {window} qubits look almost like noise, with {bits:.2f} bits of entropy a qubit. "
        f"A chain cannot tell that from entanglement of longer range.{_NOT_A_CHAIN}"
    )


def distant_coherence(subject: str, window: int) -> str:
    return (
        f"{subject} links qubits more than {window} apart, and so may hold coherence that no basis "
        "measured. For a GHZ state add bases from sample_bases(target=...), or bases of X and Y "
        f"only.{_NOT_A_CHAIN}"
    )


def entangled_target(bond: int) -> str:
    return (
        f"The target is too entangled for a chain: it needs a bond of {bond}, which windows of "
        f"neighbours cannot determine.{_NOT_A_CHAIN}"
    )
