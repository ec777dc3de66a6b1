"""Noticing a file whose qubits are in another order than the flags say."""

from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from ..fitting.pipeline import ScoredFit
from ..stats import thresholds
from ..stats.goodness import is_significant
from ..targets.circuits import NotSimulableError
from ..targets.factors import VECTOR_QUBITS
from ..targets.target import IdealState

OTHER_ORDER = {"q0-right": "q0-left", "q0-left": "q0-right"}


class _Reading(NamedTuple):
    """One way to read the file: the fidelity that it would give, its flags, and its misfit."""

    fidelity: float
    flags: str
    misfit: float


def order_warning(
    scored: ScoredFit,
    arguments: Namespace,
    takes_orders: Callable[[], bool],
    refit: Callable[[], ScoredFit] | None,
) -> str | None:
    """``refit`` fits the counts with the other basis order. Expectation values have none.

    ``takes_orders`` says whether the file's form accepts the flags at all. Reversing both orders
    mirrors the state, so two fits cover all four combinations.
    """
    target, goodness = scored.target, scored.fit.goodness
    fitted = None if scored.fidelity is None else scored.fidelity.fitted
    bases = f"--basis-order {OTHER_ORDER[arguments.basis_order]}"
    bits = f"--bit-order {OTHER_ORDER[arguments.bit_order]}"
    misfit = goodness.misfit if is_significant(goodness) else 0
    both = bases if refit is None else f"{bases} {bits}"
    readings = [_Reading(_fidelity(scored, target, mirrored=True), both, misfit)]
    misfits = misfit > thresholds.SUSPECT_MISFIT
    # A wide state has a low fidelity in the right order too.
    narrow = scored.fit.state.num_qubits <= VECTOR_QUBITS
    low = narrow and fitted is not None and fitted < thresholds.SUSPECT_FIDELITY
    other = _attempt(refit) if refit is not None and (misfits or low) else None
    if other is not None:
        other_misfit = other.fit.goodness.misfit
        either = [
            _Reading(_fidelity(other, target, mirrored=False), bases, other_misfit),
            _Reading(_fidelity(other, target, mirrored=True), bits, other_misfit),
        ]
        if misfits and other_misfit < misfit / 2:
            likelier, second = sorted(either, key=lambda reading: -reading.fidelity)
            return (
                "The labels and the outcomes seem to list the qubits in opposite orders: the "
                f"misfit falls from {misfit:.0%} to {other_misfit:.0%} with {likelier.flags}. If "
                f"that one was right, give {second.flags} instead. The result is as read."
            )
        readings += either
    best = max(one for one in readings if one.misfit <= misfit + thresholds.SUSPECT_MISFIT)
    if fitted is None or not _is_far_better(best.fidelity, fitted):
        return None
    remedy = best.flags
    if not takes_orders():
        remedy = "the target's qubits reversed, as by circuit.reverse_bits()"
    return (
        f"The data suit the target far better in another qubit order: the fidelity would be "
        f"{best.fidelity:.3f} with {remedy}. Check the order in the file and in the target. The "
        "result is as read."
    )


def succeeds(read: Callable[[], object]) -> bool:
    """Whether a file can be read so. A form that states its own order refuses the flags."""
    with suppress(ValueError):
        read()
        return True
    return False


def _attempt(refit: Callable[[], ScoredFit]) -> ScoredFit | None:
    with suppress(ValueError):
        return refit()
    return None


def _fidelity(scored: ScoredFit, target: IdealState | None, mirrored: bool) -> float:
    """Mirroring the target is the same as mirroring the fit. A channel's inputs come last."""
    if target is None:
        return 0.0
    outputs = scored.fit.data.num_qubits
    order = [*reversed(range(outputs)), *reversed(range(outputs, target.num_qubits))]
    with suppress(NotSimulableError, MemoryError):
        return scored.fit.fitted_fidelity(target.restricted(order) if mirrored else target) or 0.0
    return 0.0


def _is_far_better(fidelity: float, as_read: float) -> bool:
    gain = fidelity - as_read
    halves_the_infidelity = 1 - fidelity < (1 - as_read) / 2
    if gain > thresholds.SMALL_ORDER_GAIN and halves_the_infidelity:
        return True
    return gain > thresholds.LARGE_ORDER_GAIN
