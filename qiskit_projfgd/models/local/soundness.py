"""The ways in which a chain or a network can mislead. Each check gives a warning or nothing."""

from collections.abc import Iterator

import numpy as np

from ...stats import diagnostics, thresholds
from ...stats.estimate import DRAW_FOR_TARGET
from ...targets.target import IdealState
from ...windows.reduction import Shots
from ...windows.values import Parities
from .candidate import Candidate
from .geometry import Geometry
from .independence import missed_correlation


def objection_to(
    geometry: Geometry, target: IdealState, parities: Parities | None = None
) -> str | None:
    """Why the model's own fidelity to this target cannot be trusted, if it cannot.

    Before a run there are no ``parities``. They are then taken to be drawn for the target.
    """
    transfers = geometry.flaw() or geometry.target_transfers(target)
    if isinstance(transfers, str):
        return transfers
    if not geometry.is_linked(transfers, geometry.longest):
        return None
    if geometry.has_parities and (
        parities is None or geometry.measures_link(transfers, parities, geometry.longest)
    ):
        return None
    return _distant_coherence("target", geometry)


def model_failures(
    shots: Shots, fit: Candidate, first: Candidate, rng: np.random.Generator
) -> Iterator[str | None]:
    """Signs that the data or the state are outside what the model can describe.

    ``first`` is the pure fit, which holds all the coherence that the windows allow.
    """
    data, geometry, width = shots.data, fit.data.geometry, fit.data.windows.width
    yield geometry.flaw()
    yield diagnostics.blind(data.detector.blind_qubits(data.settings))
    near = fit.data.narrowed(min(fit.size.window, 4)).windows
    unmeasured = near.unmeasured_share()
    if unmeasured > thresholds.UNMEASURED_SHARE:
        yield diagnostics.undetermined(
            "state",
            f"Too few bases for a {geometry.name} were measured, and {unmeasured:.0%} of the "
            f"Paulis on some {near.width} neighbouring qubits are missing",
            "Measure a few hundred bases.",
        )
    yield diagnostics.too_noisy(fit.noise_bias, geometry.name, "Take more shots.")
    pair = missed_correlation(shots, fit, rng)
    if pair is not None:
        yield (
            f"The {geometry.name} lacks a bond: qubits {pair[0]} and {pair[1]} are correlated, "
            "and the fit takes that for noise. Its purity and fidelity would read too low."
        )
    if fit.fails_data or _parity_misfit(fit) > thresholds.NOTABLE_LOSS:
        yield (
            f"The {geometry.name} of bond {fit.size.bond} and Kraus size {fit.size.kraus} does "
            "not explain the data, so numbers that come from the fitted state are unreliable. "
            "The circuit may be too deep for it, or the device may have drifted."
        )
    bits = -np.log2(max(fit.state.purity(), 1e-300)) / data.num_qubits
    if data.num_qubits > width and bits > thresholds.MIXED_BITS:
        yield (
            f"Neighbouring qubits look almost like noise, with {bits:.2f} bits of entropy for each "
            "qubit. The fit cannot tell that from entanglement with distant qubits, so the true "
            "state may be much purer."
        )
    if fit.links_distant_qubits and not any(
        geometry.measures_link(one.transfers, one.data.parities, width) for one in (fit, first)
    ):
        yield _distant_coherence("state", geometry)


def too_pure(overlap: float) -> str:
    """The warning for a pure fit of mixed data."""
    return (
        "A Kraus size of 1 is too low for this noise: the fitted state is pure, but its overlap "
        f"with the data is only {overlap:.3f}. Its own fidelities therefore read high. Leave "
        "kraus unset."
    )


def shared_noise(shared: float, name: str) -> str | None:
    """A warning if the errors that distant qubits share are large enough to matter."""
    if shared <= thresholds.NOTABLE_BIAS:
        return None
    return (
        f"Distant qubits may go wrong in the same shots, which a {name} cannot describe. The "
        "fitted state is then noisier than the true one, so the error bars that rest on it are "
        "widened upward. A direct fidelity is not affected. Look for crosstalk, leakage or "
        f"drift. {DRAW_FOR_TARGET}"
    )


def hidden_noise(hidden: float, name: str) -> str | None:
    """A warning if a much noisier state suits the data as well as the fit does."""
    if hidden <= thresholds.NOTABLE_BIAS:
        return None
    return (
        f"Errors spread too far in this circuit for the {name} to count them: a noisier state "
        "suits the data as well as the fitted one. The error bars that rest on the fit are "
        "widened downward. A direct fidelity is not affected. Take more shots. " + DRAW_FOR_TARGET
    )


def _distant_coherence(subject: str, geometry: Geometry) -> str:
    return diagnostics.undetermined(
        "state",
        f"the {subject} links qubits more than {geometry.longest} apart, as a GHZ state does, and "
        "no basis measured the coherence between them",
        f"Add bases of X and Y only. {DRAW_FOR_TARGET}",
    )


def _parity_misfit(fit: Candidate) -> float:
    """The RMS error, beyond the noise, of the whole parities that are not zero."""
    used = fit.loss.parities
    squares = (fit.predicted[1][used.rows] - used.values) ** 2 @ used.weights
    beyond = squares - len(used.rows) - thresholds.CLEAR_ERRORS**2 * np.sqrt(2 * len(used.rows))
    return float(np.sqrt(max(beyond, 0) / max(used.weights.sum(), 1)))
