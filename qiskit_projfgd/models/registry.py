"""The models that exist, their options, and the one place where a model is chosen."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, Literal, NamedTuple, TypeAlias

from ..checks import check_choice, check_names
from ..measurements.count_files import Data
from ..storage.atomic import FilePath
from ..storage.saved_states import stored_format
from .chain.model import ChainModel
from .low_rank.channel import ChannelModel
from .low_rank.model import LowRankModel
from .low_rank.settings import LowRankSettings
from .network.model import NetworkModel
from .protocol import Fit, Model, Situation
from .settings import Settings
from .states import State

ModelName = Literal["low_rank", "chain", "network"]
Options: TypeAlias = Mapping[str, Any]

# Where the user names no model, the first that suits is taken.
MODELS: dict[str, Model] = {
    model.name: model for model in (LowRankModel(), ChainModel(), NetworkModel())
}


class Choice(NamedTuple):
    """A model with its settings."""

    model: Model
    settings: Settings

    def fit(self, data: Data) -> Fit:
        return self.model.fit(data, self.settings)


def checked_options(options: Options, *also_known: str) -> dict[str, Any]:
    """The options that differ from their defaults, once each has been checked.

    ``also_known`` are the caller's other keywords, which are offered for a misspelt name.
    """
    settings_types = {model.settings_type for model in MODELS.values()}
    defaults = {"model": None} | {
        k: v for settings_type in settings_types for k, v in settings_type.defaults().items()
    }
    check_names("option", options, [*defaults, *also_known])
    given = {name: value for name, value in options.items() if not _is_same(value, defaults[name])}
    if "model" in given:
        check_choice("model", given["model"], MODELS)
    for settings_type in settings_types:
        if own := {name: given[name] for name in settings_type.defaults() if name in given}:
            settings_type(**own)
    return given


def choose_model(situation: Situation, options: Options) -> Choice:
    """The model that the options name.

    Else, of those that take them, the planned or the first that suits.
    """
    own = {name: value for name, value in options.items() if name != "model"}
    named = [MODELS[options["model"]]] if "model" in options else list(MODELS.values())
    able = [model for model in named if own.keys() <= model.settings_type.defaults().keys()]
    if not able:
        raise ValueError(_foreign_option(named[0], own))
    able = [model for model in able if model.name == situation.planned] or able
    choices = [Choice(model, model.settings_type(**own)) for model in able]
    suited = (choice for choice in choices if choice.model.suits(situation, choice.settings))
    model, settings = (
        choices[0] if len(choices) == 1 else next(suited, None) or _last_resort(choices, situation)
    )
    return Choice(model, model.completed(settings, situation))


def frugal_model(situation: Situation, choice: Choice) -> Model | None:
    """Another model that holds the target and needs fewer shots, if there is one."""
    least = choice.model.shot_needs(situation, None).least
    for model in MODELS.values():
        if (
            situation.target is not None
            and model.shot_needs(situation, None).least < least
            and model.suits(situation, model.settings_type())
        ):
            settings = model.completed(model.settings_type(), situation)
            if model.objection(situation.target, settings) is None:
                return model
    return None


def choose_channel_model(options: Options) -> tuple[ChannelModel, LowRankSettings]:
    own = {name: value for name, value in options.items() if name != "model"}
    if options.get("model", LowRankModel.name) != LowRankModel.name:
        raise ValueError(
            f"model={options['model']!r} fits states only. Leave it unset for a process."
        )
    if not own.keys() <= LowRankSettings.defaults().keys():
        raise ValueError(_foreign_option(MODELS[LowRankModel.name], own))
    return ChannelModel(), LowRankSettings(**own)


def load_state(path: FilePath) -> State:
    """Read what the `save` of any model's state wrote."""
    state_types = [model.state_type for model in MODELS.values() if model.state_type is not None]
    stored = stored_format(path)
    return next(
        (state_type for state_type in state_types if state_type.FORMAT.name == stored),
        state_types[0],
    ).load(path)


def _last_resort(choices: list[Choice], situation: Situation) -> Choice:
    """No model suits. A dense fit can still be planned for, unless a direct fidelity will serve."""
    target = situation.target
    planning = situation.shots is None and target is not None and target.stabilizers is None
    if planning:
        with suppress(ValueError, MemoryError):
            choices[0].model.check(situation.width, choices[0].settings)
            return choices[0]
    return next((choice for choice in choices if choice.model.name == ChainModel.name), choices[0])


def _foreign_option(model: Model, options: Options) -> str:
    name = next(name for name in options if name not in model.settings_type.defaults())
    owners = [repr(m.name) for m in MODELS.values() if name in m.settings_type.defaults()]
    return (
        f"{name}= is no option of model={model.name!r}, which fits these data. Leave it unset, or "
        f"fit a state's counts with model={' or '.join(owners)} and that model's options alone."
    )


def _is_same(value: object, default: object) -> bool:
    return value is default or (type(value) is type(default) and value == default)
