"""Choosing which bases to measure."""

from collections.abc import Sequence
from math import prod

import numpy as np
from qiskit.transpiler import CouplingMap

from ..checks import check_integer
from ..measurements.detector import SETTING_OF_LETTER
from ..measurements.labels import basis_labels
from ..models.protocol import Situation
from ..models.registry import Choice, checked_options, choose_model
from ..models.states import Target
from ..targets.factors import MAX_QUBITS, VECTOR_QUBITS
from ..targets.orders import target_orders
from ..targets.target import IdealState

_MAX_QUBITS = 100_000


def sample_bases(
    num_qubits: int,
    count: int,
    *,
    target: Target | None = None,
    coupling_map: CouplingMap | Sequence[Sequence[int]] | None = None,
    seed: int | None = None,
) -> list[str]:
    """Draw distinct Pauli bases to measure.

    With a target, up to half of the bases measure Paulis that are large in it. These give the
    direct fidelity at any width, and keep states with few large Paulis, such as GHZ and graph
    states, from being missed. Of all bases 6% hold only X and Y, or 15% without a target.

    The other bases are uniform. Above 20 qubits, or with a coupling map, they give every few
    neighbouring qubits each of their settings equally often. The first basis is all Z. The rest
    are shuffled: run them in this order, so that a drift of the device shows in the error bar.

    Args:
        num_qubits: The length of each label.
        count: How many bases, from 1 to 3^n. About 25 per qubit suits a low-rank fit, and 900
            a chain or a network of any size.
        target: The state that you expect.
        coupling_map: As for `fit_counts`.
        seed: Makes the draw repeatable.

    Returns:
        Labels with qubit 0 rightmost.

    Raises:
        ValueError: If a number is out of range, or the target is no state of these qubits.

    Examples:
        >>> bases = sample_bases(6, 100, seed=1)
        >>> len(set(bases)), bases[0]
        (100, 'ZZZZZZ')
    """
    _check_width(num_qubits)
    check_count("count", count, 3 ** int(num_qubits))
    if seed is not None:
        check_integer("seed", seed, 0)
    situation, choice, targets = _chosen(int(num_qubits), target, coupling_map)
    return basis_labels(
        draw_pauli_bases(choice, situation, count, targets, np.random.default_rng(seed))
    )


def default_count(num_qubits: int, target: Target | None, coupling_map: object) -> int:
    _check_width(num_qubits)
    return _chosen(num_qubits, target, coupling_map)[1].model.default_bases(num_qubits)


def _chosen(
    width: int, target: Target | None, coupling_map: object
) -> tuple[Situation, Choice, list[IdealState]]:
    targets = [] if target is None else list(target_orders(target, width).values())
    situation = Situation(width, target=next(iter(targets), None))
    return (
        situation,
        choose_model(situation, checked_options({"coupling_map": coupling_map})),
        targets,
    )


def _check_width(num_qubits: int) -> None:
    check_integer("num_qubits", num_qubits, 1)
    if num_qubits > _MAX_QUBITS:
        raise ValueError(f"num_qubits must be at most {_MAX_QUBITS:,}, got {num_qubits:,}.")


def check_count(name: str, count: int, available: int) -> None:
    check_integer(name, count, 1)
    if count > available:
        raise ValueError(f"{name} must be at most {available}, as no more exist, got {count}.")


def draw_pauli_bases(
    choice: Choice,
    situation: Situation,
    count: int,
    targets: Sequence[IdealState],
    rng: np.random.Generator,
) -> np.ndarray:
    """``targets`` are the states that the target may stand for, and share the draws."""
    (model, settings), width = choice, situation.width
    favoured = [np.zeros((1, width), int)]
    for target in targets:
        dense = width <= VECTOR_QUBITS or (width <= MAX_QUBITS and model.default_shots is None)
        paulis = target.draw_paulis(
            int(model.target_share(target) * count) // len(targets), rng, dense
        )
        favoured.append(
            np.where(paulis, SETTING_OF_LETTER[paulis], rng.integers(3, size=paulis.shape))
        )
    # Where nothing could be drawn for the target, the model plans as if there were none.
    drawn = sum(map(len, favoured))
    known = situation._replace(target=targets[0] if drawn > 1 else None)
    favoured.append(model.favoured_bases(known, max(count - drawn, 0), settings, rng))
    rows = draw_settings([3] * width, count, rng, np.vstack(favoured))
    return np.vstack([rows[:1], rng.permutation(rows[1:])])


def draw_settings(
    shape: Sequence[int], count: int, rng: np.random.Generator, first: np.ndarray | None = None
) -> np.ndarray:
    """Distinct rows with entries below ``shape``: those of ``first``, then uniform ones."""
    available = prod(shape)
    chosen = dict.fromkeys(map(tuple, [] if first is None else first.tolist()))
    while len(chosen) < count:
        if available <= 4 * count:
            drawn = np.column_stack(np.unravel_index(rng.permutation(available), shape))
        else:
            drawn = rng.integers(shape, size=(count, len(shape)))
        chosen.update(dict.fromkeys(map(tuple, drawn.tolist())))
    return np.array(list(chosen)[:count], np.uint32)
