"""The models that exist, and which of them fits given data."""

from typing import Any, cast

import numpy as np

from ..files.count_files import CountFiles
from ..measurements.expectations import PauliTable
from ..storage.atomic import FilePath
from ..storage.saved_states import CHAIN_FORMAT, stored_format
from ..targets.factors import MAX_QUBITS
from .chain.model import ChainModel
from .chain.state import ChainState
from .low_rank.channel import Channel, ChannelModel
from .low_rank.forecast import variance_per_shot
from .low_rank.model import LowRankModel
from .low_rank.state import MAX_DENSE_QUBITS, LowRankState
from .low_rank.warming import warm_up
from .options import Settings
from .protocol import Evidence, Model, State

__all__ = ["MAX_DENSE_QUBITS", "ChainState", "Channel", "variance_per_shot", "warm_up"]

LOW_RANK: Model[Any] = LowRankModel()
CHAIN: Model[Any] = ChainModel()
CHANNEL = ChannelModel()

# Up to here a low-rank fit is tried, however few the shots.
LOW_RANK_REACH = 20


def model_for(num_qubits: int, shots: float, settings: Settings) -> Model[Any]:
    """The model that was asked for. By default it is low rank, unless that cannot be right."""
    if settings.model is not None:
        return CHAIN if settings.model == "chain" else LOW_RANK
    if settings.chain_options or num_qubits > MAX_QUBITS:
        return CHAIN
    if settings.low_rank_options:
        return LOW_RANK
    if num_qubits > LOW_RANK_REACH and shots < 2**num_qubits:
        return CHAIN
    try:
        LOW_RANK.check(num_qubits, settings)
    except MemoryError:
        return CHAIN
    return LOW_RANK


def model_of(evidence: Evidence, settings: Settings) -> Model[Any]:
    if isinstance(evidence, PauliTable | CountFiles):
        return CHAIN if settings.model == "chain" else LOW_RANK
    return model_for(evidence.num_qubits, evidence.shots.sum(), settings)


def model_behind(state: object) -> Model[Any]:
    """The model whose form a state, or a target in any form, is nearest to."""
    wide = not isinstance(state, LowRankState) and getattr(state, "num_qubits", 0) > MAX_QUBITS
    return CHAIN if wide or isinstance(state, ChainState) else LOW_RANK


def load_state(path: FilePath) -> State:
    """Read what the `save` of either kind of state wrote."""
    return (ChainState if stored_format(path) == CHAIN_FORMAT else LowRankState).load(path)


def dense_vector(state: State) -> np.ndarray | None:
    """The vector of a pure state that is held densely."""
    pure = isinstance(state, LowRankState) and state.rank == 1 and state.background < 1e-12
    return cast(LowRankState, state).factor[:, 0] if pure else None
