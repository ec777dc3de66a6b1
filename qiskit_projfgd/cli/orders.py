"""Noticing a file whose qubits are in another order than the flags say."""

from collections.abc import Callable

from ..inference.result import FitResult
from ..models.protocol import State
from ..models.registry import model_behind
from ..stats import thresholds
from ..stats.goodness import is_significant

_OTHER = {"q0-right": "q0-left", "q0-left": "q0-right"}


def order_warning(
    fit: FitResult,
    basis_order: str,
    bit_order: str,
    refit: Callable[[str], FitResult | None] | None,
) -> str | None:
    """``refit`` fits counts again with another basis order. Expectation values have none.

    Reversing both orders mirrors the state, so two fits cover all four combinations.
    """
    target = fit._source.target
    bases, bits = f"--basis-order {_OTHER[basis_order]}", f"--bit-order {_OTHER[bit_order]}"
    misfit = fit.goodness_of_fit.misfit if is_significant(fit.goodness_of_fit) else 0
    # Each is the flags, the state that they would give, and its misfit.
    readings = [(f"{bases} {bits}" if refit else bases, _mirrored(fit.state), misfit)]
    # A long chain has a low fidelity in the right order too.
    low = fit.model != "chain" and (fit.fidelity or target is None) < thresholds.SUSPECT_FIDELITY
    suspect = misfit > thresholds.SUSPECT_MISFIT or low
    if refit and suspect and (other := refit(_OTHER[basis_order])) is not None:
        other_misfit = other.goodness_of_fit.misfit
        either = [(bases, other.state, other_misfit), (bits, _mirrored(other.state), other_misfit)]
        if other_misfit < misfit / 2 and misfit > thresholds.SUSPECT_MISFIT:
            if target is not None:
                either.sort(key=lambda reading: -reading[1].fidelity(target))
            return (
                "The labels and the outcomes seem to list the qubits in opposite orders: the "
                f"misfit falls from {misfit:.0%} to {other_misfit:.0%} with {either[0][0]}. If "
                f"that one was right, give {either[1][0]} instead. The result is as read."
            )
        readings += either
    if target is None or fit.fidelity is None:
        return None
    fidelity, flags = max(
        (state.fidelity(target), flags)
        for flags, state, other_misfit in readings
        if other_misfit <= misfit + thresholds.SUSPECT_MISFIT
    )
    gain = fidelity - fit.fidelity
    if gain > thresholds.LARGE_ORDER_GAIN or (
        gain > thresholds.SMALL_ORDER_GAIN and 1 - fidelity < (1 - fit.fidelity) / 2
    ):
        return (
            f"The data suit the target far better in another qubit order: the fidelity would be "
            f"{fidelity:.3f} with {flags}. Check the order in the file and in the target. The "
            "result is as read."
        )
    return None


def _mirrored(state: State) -> State:
    return model_behind(state).restricted(state, range(state.num_qubits)[::-1])
