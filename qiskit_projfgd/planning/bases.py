"""Choosing which bases to measure."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np

from ..checks import check_integer
from ..measurements.labels import basis_labels
from ..models.chain.periodic import periodic_settings
from ..models.protocol import Model, State, Target
from ..models.registry import CHAIN, LOW_RANK, LOW_RANK_REACH, model_behind
from ..targets.orders import candidates

_MAX_QUBITS = 100_000
_COMPLETE_UP_TO = 4
_BASES_PER_QUBIT = 25
# The periodic bases of a chain hold each setting of six neighbours once, and others join them.
_CHAIN_BASES = 900
# A uniform basis sees the coherence of a GHZ state with probability (2/3)^n. These always do.
_EQUATORIAL_SHARE = 0.15
_CHAIN_TARGET_SHARE, _CHAIN_EQUATORIAL_SHARE = 0.12, 0.06
_SETTING_OF_PAULI = np.array([0, 1, 2, 0])


def sample_bases(
    num_qubits: int, count: int, *, target: Target | None = None, seed: int | None = None
) -> list[str]:
    """Draw distinct Pauli bases to measure.

    With a target, half of the bases measure Paulis drawn from its distribution ⟨P⟩²/d, so that
    states with few large Paulis, such as GHZ and graph states, are not missed. Without one, 15%
    hold only X and Y. One basis is all Z, and the others are uniform.

    Above 20 qubits the bases suit the chain model: most give every few neighbours each of their
    settings equally often, and the rest are drawn as above.

    Args:
        num_qubits: The length of each label.
        count: How many bases, from 1 to 3^n. About 25 per qubit suits a low-rank fit, and 900
            a chain of any length.
        target: The state that you expect.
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
    model = CHAIN if num_qubits > LOW_RANK_REACH else LOW_RANK
    states = [] if target is None else list(candidates(target, num_qubits, model.state_of).values())
    rng = np.random.default_rng(seed)
    return basis_labels(draw_pauli_bases(model, int(num_qubits), count, states, rng))


def default_count(model: Model[Any], num_qubits: int) -> int:
    _check_width(num_qubits)
    if model is CHAIN:
        return min(3**num_qubits, _CHAIN_BASES)
    return 3**num_qubits if num_qubits <= _COMPLETE_UP_TO else _BASES_PER_QUBIT * num_qubits


def _check_width(num_qubits: int) -> None:
    check_integer("num_qubits", num_qubits, 1)
    if num_qubits > _MAX_QUBITS:
        raise ValueError(f"num_qubits must be at most {_MAX_QUBITS:,}, got {num_qubits:,}.")


def check_count(name: str, count: int, available: int) -> None:
    check_integer(name, count, 1)
    if count > available:
        raise ValueError(f"{name} must be at most {available}, as no more exist, got {count}.")


def draw_pauli_bases(
    model: Model[Any], width: int, count: int, targets: Sequence[State], rng: np.random.Generator
) -> np.ndarray:
    """``targets`` are the states that the target may stand for, and share the draws."""
    chain = model is CHAIN
    drawn = round(_CHAIN_TARGET_SHARE * count) if chain else count // 2
    favoured = [np.zeros((1, width), int)]
    for target in targets:
        paulis = model_behind(target).draw_paulis(target, drawn // len(targets), rng)
        favoured.append(
            np.where(paulis, _SETTING_OF_PAULI[paulis], rng.integers(3, size=paulis.shape))
        )
    if chain or not targets:
        share = _CHAIN_EQUATORIAL_SHARE if chain and targets else _EQUATORIAL_SHARE
        favoured.append(rng.integers(1, 3, (round(share * count), width)))
    if chain:
        favoured.append(periodic_settings(width, count - sum(map(len, favoured)), rng))
    return draw_settings([3] * width, count, rng, np.vstack(favoured))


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
