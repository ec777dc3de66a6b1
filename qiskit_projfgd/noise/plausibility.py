"""Refusing a noise fit that describes no device, because its circuit is not the one that ran."""

from collections import defaultdict
from collections.abc import Hashable

import numpy as np

from ..stats import thresholds
from .fitted_rates import FittedRates
from .least_squares import LeastSquares, Linearised
from .misfit import Misfit
from .rates import RateTable

_REMEDY = (
    "Check that the circuit is the one that ran, gate for gate, and that the counts list its "
    "qubits in Qiskit's order. If so, the run is too noisy: use a shallower circuit, or "
    "NoiseTomography."
)


def check_signal(problem: LeastSquares, fit: Linearised) -> None:
    """Refuse data that hold next to nothing of what their circuits would give without noise.

    One gate with a large ZZ or phase can hide that signal, and is no reason to refuse.
    """
    table = problem.table
    share = _surviving(problem, np.zeros(len(fit.free)))
    if share >= thresholds.LEAST_SURVIVING:
        return
    usual = np.where(table.of_gates & table.signed & ~table.unusual, fit.best, 0)
    worst = table.names[np.argmax(np.abs(usual))]
    of_worst = [
        name.gate == worst.gate and {*name.qubits} == {*worst.qubits} for name in table.names
    ]
    if _surviving(problem, usual * of_worst) < 1 / 2:
        raise ValueError(
            f"Only {max(share, 0):.0%} of the circuit's ideal signal is in these data, so they "
            f"tell nothing of its gates. {_REMEDY}"
        )


def _surviving(problem: LeastSquares, rates: np.ndarray) -> float:
    """The share that the data have of the values that these rates predict."""
    observed = problem.observed
    predicted = observed.values - problem.linearised(rates, problem.usual).misses
    weighted = observed.shots * predicted
    return float(weighted @ observed.values / (weighted @ predicted)) if predicted.any() else 1.0


def check_explained(
    problem: LeastSquares, fit: Linearised, misfit: Misfit, converged: bool
) -> None:
    """Refuse a fit that explains little of its data, or did not converge."""
    explained = _explained(problem, fit)
    if misfit.p_values[-1] < thresholds.SIGNIFICANT_P and explained < thresholds.LEAST_EXPLAINED:
        share = max(explained, 0)
        raise ValueError(f"The noise model explains only {share:.0%} of these data. {_REMEDY}")
    if not converged:
        raise ValueError(f"The noise fit did not converge. {_REMEDY}")


def check_rates(rates: FittedRates, unfit: bool) -> None:
    """Refuse rates that no device has. A good fit proves nothing if it needs those.

    Where the fit is ``unfit``, noise that it lacks may pass for angles, as far as their bars reach.
    """
    angles = np.maximum(np.abs(rates.values) - rates.errors, 0) if unfit else rates.values
    reason = _impossible_chance(rates) or another_circuit(rates.table, angles)
    if reason is not None:
        raise ValueError(f"The noise model fits these data only with {reason}. {_REMEDY}")


def another_circuit(table: RateTable, rates: np.ndarray) -> str | None:
    """Why these rates make a circuit another one, as large enough angles do, if they do.

    A poor calibration may give every gate a large ZZ or phase, but only a few any other angle.
    """
    squares = defaultdict[Hashable, float](float)
    of_pulses = table.of_kinds("over_rotation", "basis_over_rotation", "detuning")
    for place in np.flatnonzero(table.unusual | of_pulses):
        squares[table.names[place][1:]] += rates[place] ** 2
    large = sum(square > thresholds.RATE_PRIOR**2 for square in squares.values())
    if large <= max(len(table.gates) // 3, 1):
        return None
    return f"large angles on {large} gates and qubits, which make it another circuit"


def _explained(problem: LeastSquares, fit: Linearised) -> float:
    """The share of what the data show beyond their noise."""
    _, values, _, variances, *_ = problem.observed
    signal = fit.weights @ (values**2 - variances)
    return float(1 - fit.weights @ (fit.residuals**2 - variances) / max(signal, 1e-300))


def _impossible_chance(rates: FittedRates) -> str | None:
    table, margins = rates.table, thresholds.CLEAR_ERRORS * rates.errors
    below = ~table.signed & (rates.values < -np.maximum(margins, thresholds.NOTABLE_LOSS))
    for place in np.flatnonzero(below):
        kind, qubits, _ = table.names[place]
        return f"a negative chance of {kind!r} on the qubit(s) {list(qubits)}"
    for qubit in table.qubits:
        places = np.array([table.place(kind, qubit) for kind in ("read_1_for_0", "read_0_for_1")])
        # A qubit that tells nothing is a fault. One that reads the opposite is another circuit.
        margin = thresholds.CLEAR_ERRORS * rates.moved_by(places, np.ones(2))[0]
        if max(rates.values[places].sum() - margin, *(rates.values - margins)[places]) > 1:
            return f"a readout of qubit {qubit} that is wrong more often than right"
    return None
