"""Each way in which a fit can mislead, as a check that returns its warning or None."""

import re
from collections import defaultdict
from collections.abc import Iterable
from math import ceil, isnan

from ..optimize.descent import Descent
from . import thresholds
from .estimate import DRAW_FOR_TARGET, KEEP_IDENTITIES, Estimate
from .goodness import GoodnessOfFit, is_significant

TRY_A_LOCAL_MODEL = " A shallow circuit needs far less data with model='chain' or model='network'."


_UNDETERMINED = re.compile(r"The data do not determine the (\w+): (.*?)\. ([A-Z].*)")


def undetermined(subject: str, reason: str, remedy: str) -> str:
    """The warning for data that lack some bases, Paulis or preparations."""
    return f"The data do not determine the {subject}: {reason}. {remedy}"


def joined(messages: Iterable[str]) -> tuple[str, ...]:
    """Each warning once, with all the reasons that the data are undetermined in one."""
    reasons: dict[str, list[str]] = defaultdict(list)
    remedies: dict[str, list[str]] = defaultdict(list)
    others = []
    for message in dict.fromkeys(messages):
        if parts := _UNDETERMINED.fullmatch(message):
            subject, reason, remedy = parts.groups()
            if reasons[subject]:
                reason = reason[0].upper() + reason[1:]
            reasons[subject].append(reason)
            remedies[subject].append(remedy)
        else:
            others.append(message)
    together = [
        undetermined(subject, ". ".join(listed), " ".join(dict.fromkeys(remedies[subject])))
        for subject, listed in reasons.items()
    ]
    return (*others, *together)


def numbers_needed(parameters: int) -> int:
    """How many measured numbers it takes to fix so many parameters."""
    return ceil(thresholds.OVERSAMPLING * parameters)


def unconverged(fit: Descent) -> str | None:
    """A warning if the descent was cut short."""
    causes = {
        "max_iterations": "It reached max_iterations, which you can raise",
        "callback": "The callback ended the fit",
    }
    if fit.reason not in causes:
        return None
    return f"The fit did not converge. {causes[fit.reason]}. Go on from this state with init=."


def too_few(kind: str, count: float, needed: int, subject: str, rank: int) -> str:
    """The warning for fewer bases, Paulis or circuits than the rank needs."""
    return undetermined(
        subject,
        f"Too few {kind} were measured, {count:,.0f} where a fit of rank {rank} needs about "
        f"{needed:,}, so other {subject}s fit these data equally well",
        f"Measure more {kind}.",
    )


def vanishing_signal() -> str:
    """The warning for Pauli values that are nearly all zero."""
    return undetermined(
        "state",
        "almost all of the values are zero, so the Paulis that matter may not be among them",
        "Measure the Paulis that are large in the state that you expect.",
    )


def stuck_readout(qubits: list[int], chances: list[float]) -> str | None:
    """A warning if these qubits read the same whatever their state."""
    if not qubits:
        return None
    return (
        f"The readout of qubit(s) {qubits} seems to be stuck: it gives 1 with the chance "
        f"{', '.join(f'{c:.2f}' for c in chances)}, whatever is measured. The data say nothing of "
        "such a qubit, so the fidelity is not determined. Run on other qubits, or leave these "
        "out with fit_counts(..., qubits=)."
    )


def blind(qubits: list[int]) -> str | None:
    """A warning if these qubits lack an axis."""
    if not qubits:
        return None
    return undetermined(
        "result",
        f"qubit(s) {qubits} are measured along fewer than three independent axes",
        "Add bases so that each has X, Y and Z.",
    )


def unspanned(qubits: list[int]) -> str:
    """A warning that these input qubits of a channel lack a preparation."""
    return undetermined(
        "channel",
        f"input qubit(s) {qubits} have fewer than four independent states",
        "Prepare each in 0, 1, + and r, or in all six states.",
    )


TIED_CHOICES = undetermined(
    "channel",
    "some qubits' preparations or bases were chosen together, so some errors are never seen",
    "Run every combination of them, or a random sample.",
)
UNMITIGATED_BITS = (
    "The bits that the results are conditioned on are not mitigated. Each state is the one that "
    "goes with the bits as they were read, so it includes the shots in which they were misread."
)


def too_noisy(bias: float, subject: str, remedy: str) -> str | None:
    """A warning if shot noise lowers the fitted fidelity notably."""
    if bias <= thresholds.NOTABLE_LOSS:
        return None
    effect = f"by about {bias:.2f}" if bias < 0.3 else "beyond use"
    return (
        f"Too few shots to determine the {subject}: noise alone lowers the fitted fidelity "
        f"{effect}. {remedy}{TRY_A_LOCAL_MODEL * (subject == 'state')}"
    )


def misfit(goodness: GoodnessOfFit, rank: int, automatic: bool, subject: str) -> str | None:
    """A warning if a low-rank fit misses the data widely."""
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
    """The warning for a fixed rank that makes the largest eigenvalue read high."""
    if fitted - measured.value <= thresholds.NOTABLE_BIAS:
        return None
    return (
        f"rank={rank} is too low for this noise, so the fitted state is too pure: its largest "
        f"eigenvalue is fitted as {fitted:.3f} but measures {measured}. Use rank='auto'."
    )


def ambiguous(disagreement: float, bias: float, subject: str) -> str | None:
    """A warning if independent fits explain the data with different states."""
    if disagreement <= thresholds.NOTABLE_LOSS + thresholds.HALVES_SPREAD * bias:
        return None
    return undetermined(
        subject,
        f"independent fits explain them equally well and differ by {disagreement:.2f} in fidelity",
        "Measure more bases, at least twice as many.",
    )


def unmeasured_coherence(worth: float) -> str | None:
    """A warning if the fit claims a coherence that was hardly measured."""
    if worth <= thresholds.NOTABLE_BLIND_ERROR:
        return None
    return undetermined(
        "state",
        f"it may hold coherence that the bases hardly measured, worth {worth:.2f} in fidelity",
        f"Add bases of X and Y only. {DRAW_FOR_TARGET}",
    )


HIDDEN_COHERENCE = undetermined(
    "state",
    "a coherent error and a random one would give the same data",
    "Measure randomly drawn Paulis or bases too.",
)


def missed_target(direct: Estimate) -> str | None:
    """A warning if a direct fidelity is too wide to be of use."""
    if direct.error <= thresholds.USELESS_ERROR:
        return None
    return (
        f"The data hardly determine the fidelity, {direct}, since they see too little of the "
        f"target. Take more shots or more bases. {DRAW_FOR_TARGET} {KEEP_IDENTITIES}"
    )


def only_bounded(low: Estimate, high: Estimate) -> str:
    """The warning that gives the two ends of a proven range."""
    return (
        "These settings only bound the fidelity: they prove that it lies between "
        f"{low.within(0, 1)} and {high.within(0, 1)}. The value is the middle of that range, "
        "and its error bar reaches both ends. " + DRAW_FOR_TARGET
    )


def fidelities_disagree(fitted: float, direct: Estimate) -> str | None:
    """A warning if the fitted state contradicts the direct fidelity."""
    allowed = thresholds.NOTABLE_BIAS + thresholds.DISAGREEING_ERRORS * direct.error
    if abs(fitted - direct.value) <= allowed:
        return None
    return (
        f"The fitted state disagrees with the direct fidelity, {direct}, by "
        f"{abs(fitted - direct.value):.3f}. That fidelity does not rest on the state. For a better "
        "state, take more shots, and leave the rank to the data."
    )


def wide_error(fidelity: Estimate) -> str | None:
    """A warning if a model's fidelity is too wide to be of use."""
    if fidelity.error <= thresholds.USELESS_ERROR:
        return None
    return f"The data hardly determine the fidelity, {fidelity}. Take more shots or more bases."


def unmeasured_terms(count: int, total: int, part: Estimate) -> str:
    """For an observable that the bases do not hold in full."""
    return (
        f"No basis measured {count} of the {total} terms of this observable. Their part, {part}, "
        "rests on the fitted model. To measure every term, give observables= to the experiment "
        "or to sample_bases."
    )


def mostly_mitigation(shift: float | None, fidelity: float) -> str | None:
    """For a fidelity that owes much to the model of the readout."""
    if shift is None or shift <= max(
        thresholds.LARGE_SHIFT_SHARE * fidelity, thresholds.NOTABLE_LOSS
    ):
        return None
    return (
        f"Readout mitigation adds {shift:.2f} to this fidelity, which is {fidelity - shift:.2f} "
        "without it. The error bar assumes that each qubit is misread on its own, as in the "
        "calibration, and that it starts in 0 without error. Report both numbers."
    )
