"""Noticing a file whose qubits are in another order than the flags say."""

from collections.abc import Callable
from contextlib import suppress

from ..fitting.result import FitResult, scored_fit_of
from ..stats import thresholds
from ..stats.goodness import is_significant
from ..targets.circuits import NotSimulableError
from ..targets.factors import VECTOR_QUBITS

_OTHER = {"q0-right": "q0-left", "q0-left": "q0-right"}


def order_warning(
    fit: FitResult,
    basis_order: str,
    bit_order: str,
    takes_orders: Callable[[], bool],
    refit: Callable[[str], FitResult | None] | None,
) -> str | None:
    """``refit`` fits counts again with another basis order. Expectation values have none.

    ``takes_orders`` says whether the file's form accepts the flags at all.

    Reversing both orders mirrors the state, so two fits cover all four combinations.
    """
    target = scored_fit_of(fit).target

    def fidelity_of(found: FitResult, mirrored: bool) -> float:
        """Mirroring the target is the same as mirroring the state."""
        if target is None:
            return 0.0
        with suppress(NotSimulableError, MemoryError):
            return (
                scored_fit_of(found).fit.fitted_fidelity(
                    target.restricted(range(target.num_qubits)[::-1]) if mirrored else target
                )
                or 0.0
            )
        return 0.0

    bases, bits = f"--basis-order {_OTHER[basis_order]}", f"--bit-order {_OTHER[bit_order]}"
    misfit = fit.goodness_of_fit.misfit if is_significant(fit.goodness_of_fit) else 0
    # Each is the flags, the fidelity that they would give, and its misfit.
    readings = [(f"{bases} {bits}" if refit else bases, fidelity_of(fit, True), misfit)]
    # A wide state has a low fidelity in the right order too.
    low = (
        fit.state.num_qubits <= VECTOR_QUBITS
        and (fit.fitted_fidelity or target is None) < thresholds.SUSPECT_FIDELITY
    )
    suspect = misfit > thresholds.SUSPECT_MISFIT or low
    if refit and suspect and (other := refit(_OTHER[basis_order])) is not None:
        other_misfit = other.goodness_of_fit.misfit
        either = [
            (bases, fidelity_of(other, False), other_misfit),
            (bits, fidelity_of(other, True), other_misfit),
        ]
        if other_misfit < misfit / 2 and misfit > thresholds.SUSPECT_MISFIT:
            either.sort(key=lambda reading: -reading[1])
            return (
                "The labels and the outcomes seem to list the qubits in opposite orders: the "
                f"misfit falls from {misfit:.0%} to {other_misfit:.0%} with {either[0][0]}. If "
                f"that one was right, give {either[1][0]} instead. The result is as read."
            )
        readings += either
    if target is None or fit.fitted_fidelity is None:
        return None
    fidelity, flags = max(
        (value, flags)
        for flags, value, other_misfit in readings
        if other_misfit <= misfit + thresholds.SUSPECT_MISFIT
    )
    gain = fidelity - fit.fitted_fidelity
    if gain > thresholds.LARGE_ORDER_GAIN or (
        gain > thresholds.SMALL_ORDER_GAIN and 1 - fidelity < (1 - fit.fitted_fidelity) / 2
    ):
        flags = (
            flags
            if takes_orders()
            else "the target's qubits reversed, as by circuit.reverse_bits()"
        )
        return (
            f"The data suit the target far better in another qubit order: the fidelity would be "
            f"{fidelity:.3f} with {flags}. Check the order in the file and in the target. The "
            "result is as read."
        )
    return None
