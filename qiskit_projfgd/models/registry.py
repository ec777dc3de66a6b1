"""The models that exist, and the one place where a model is chosen."""

from typing import NamedTuple

from ..checks import check_choice, checked_pairs
from ..measurements.data import Data
from ..stats import thresholds
from ..storage.disk import FilePath
from ..storage.saved_states import stored_format
from ..targets.factors import MAX_QUBITS
from ..windows.graph import Graph
from .chain.line import ChainModel
from .low_rank.channel import ChannelModel
from .low_rank.low_rank_model import LowRankModel
from .network.lattice import NetworkModel
from .options import FitOptions, State
from .protocol import Fit, FitProblem, Model
from .reordered import ReorderedChain

# Where the user names no model, the first that suits is taken.
MODELS: dict[str, Model] = {
    model.name: model for model in (LowRankModel(), ChainModel(), NetworkModel())
}


class ChosenModel(NamedTuple):
    """A model, with the options that it will be fitted with."""

    model: Model
    options: FitOptions

    def fit(self, data: Data) -> Fit:
        """Fit the model to these data."""
        return self.model.fit(data, self.options)


def check_model_name(name: object) -> None:
    """Refuse a name that no model has. None leaves the choice open."""
    if name is not None:
        check_choice("model", name, MODELS)


def choose_model(problem: FitProblem, options: FitOptions) -> ChosenModel:
    """The model that the options name.

    Otherwise it is, of those that take the options, the planned one or the first that suits.
    """
    check_model_name(options.model)
    if problem.inputs and options.model not in (None, LowRankModel.name):
        raise ValueError(f"model={options.model!r} fits states only. Leave it unset for a process.")
    name = LowRankModel.name if problem.inputs else options.model
    named = list(MODELS.values()) if name is None else [MODELS[name]]
    able = [model for model in named if not _foreign_options(model, options)]
    if not able:
        raise ValueError(_foreign_option_message(named[0], options))
    if problem.inputs:
        return ChosenModel(ChannelModel(), options)
    able = [model for model in able if model.name == problem.planned] or able
    # Data that were planned for a chain have bases that suit the listed order.
    is_open = options.model is None and problem.planned != ChainModel.name
    line = _along_the_line(problem, options) if is_open else None
    if line is not None:
        able = [model if model.is_dense else line for model in able]
    model = able[0] if len(able) == 1 else _most_suitable(able, problem, options)
    return ChosenModel(model, model.options_for(problem, options))


def frugal_model(problem: FitProblem, chosen: ChosenModel) -> Model | None:
    """Another model that holds the target and needs fewer shots, if there is one."""
    least = chosen.model.shot_needs(problem, None).least
    for model in () if problem.target is None or problem.inputs else MODELS.values():
        if model.shot_needs(problem, None).least < least and _holds(model, problem):
            return model
    return None


def _holds(model: Model, problem: FitProblem) -> bool:
    if model.mismatch(problem, FitOptions()):
        return False
    return model.error_floor(problem, FitOptions()) < thresholds.USEFUL_DIRECT_ERROR


def what_serves(problem: FitProblem, chosen: ChosenModel) -> str:
    """Advice for a state that the chosen model does not hold. It names only what would work."""
    ways, network = [], MODELS[NetworkModel.name]
    if problem.joined_pairs is None and chosen.model.name != network.name:
        ways.append("use model='network' with coupling_map=, if the qubits are not on a line")
    for model in MODELS.values() if problem.joined_pairs else ():
        if model.is_dense or not _holds(model, problem):
            continue
        if model.name != chosen.model.name:
            ways.append(f"use model={model.name!r}")
        elif model is network and not set(problem.joined_pairs or ()) <= set(
            chosen.options.coupling_map or ()
        ):
            ways.append("give coupling_map= every pair of qubits that a gate joins")
    if problem.width <= MAX_QUBITS and not ways:
        shots = MODELS[LowRankModel.name].shot_needs(problem, None).least
        ways.append(f"use model='low_rank', which needs about {shots:,.0f} shots")
    ways.append("fit a few qubits at a time, as in fit_counts(data, qubits=[0, 1, 2])")
    return f"For a state that the {chosen.model.name} does not hold, {', or '.join(ways)}."


def load_state(path: FilePath) -> State:
    """Read what the `save` of any model's state wrote."""
    types = [model.state_type for model in MODELS.values() if model.state_type is not None]
    stored = stored_format(path)
    return next((kind for kind in types if kind.FORMAT.name == stored), types[0]).load(path)


def _along_the_line(problem: FitProblem, options: FitOptions) -> Model | None:
    """For qubits that form a line in another order than the listed one, the chain along it."""
    pairs = options.coupling_map or problem.joined_pairs
    if not pairs:
        return None
    graph = Graph.of(problem.width, checked_pairs("coupling_map", pairs, problem.width))
    order = graph.path_order()
    if order is None or all(second == first + 1 for first, second in graph.edges):
        return None
    model = ReorderedChain(MODELS[ChainModel.name], MODELS[NetworkModel.name], order)
    return model if model.takes(problem, options) else None


def _most_suitable(models: list[Model], problem: FitProblem, options: FitOptions) -> Model:
    """The first that suits, or else the chain, which is the quickest to give a direct fidelity.

    A plan is free to take few shots, so it first looks for a model that needs no more.
    """
    cases = [problem._replace(shots=None), problem] if problem.planning else [problem]
    for case in cases:
        for model in models:
            if model.suits(case, options):
                return model
    return next((model for model in models if not model.is_dense), models[0])


def _foreign_options(model: Model, options: FitOptions) -> list[str]:
    """The options that are set, and that only other models take."""
    names = dict.fromkeys(name for other in MODELS.values() for name in other.own_options)
    return [name for name in names if name not in model.own_options and options.differs(name)]


def _foreign_option_message(model: Model, options: FitOptions) -> str:
    name = _foreign_options(model, options)[0]
    owners = [repr(other.name) for other in MODELS.values() if name in other.own_options]
    return (
        f"{name}= is no option of model={model.name!r}, which fits these data. Leave it unset, or "
        f"fit a state's counts with model={' or '.join(owners)} and that model's options alone."
    )
