"""How an experiment is stored as JSON. A fitter function is stored by name, never as code."""

import inspect
import sys
import warnings
from collections.abc import Callable
from contextvars import copy_context
from dataclasses import replace
from functools import reduce
from typing import Any, NoReturn, Self

from qiskit.quantum_info import Clifford, StabilizerState
from qiskit_experiments.framework import BaseAnalysis, ExperimentConfig
from qiskit_experiments.library.tomography import MitigatedTomographyAnalysis

from ..backends import upstream
from ..backends.providers import Fitter
from ..checks import TomographyWarning, checked_pairs
from ..storage.saved_states import check_version
from .base import RESTORING, PlannedExperiment
from .ideal import in_measured_order

FORMAT_VERSION = 5
# These belong to one process, and cannot be stored.
_LIVE_OPTIONS = ("client", "callback")


class StoredExperiment(PlannedExperiment):
    """An experiment whose config and JSON keep the bases that it drew, and its analysis options."""

    def config(self) -> ExperimentConfig:
        """The arguments that build this experiment again, with the bases that it drew."""
        config = super().config()
        fitter_options = config.kwargs.get("fitter_options")
        return _with_keywords(
            config,
            fitter_options=None if fitter_options is None else _storable(fitter_options),
            # An iterator is used up by now. The experiment options hold the indices.
            basis_indices=None,
            analysis=None if config.kwargs.get("analysis") is None else "default",
        )

    @classmethod
    def from_config(cls, config: ExperimentConfig | dict[str, Any]) -> Self:
        """The experiment with the bases of the config, and with all of them if it lists none."""
        config = ExperimentConfig(**config) if isinstance(config, dict) else config
        experiment = super().from_config(config)
        if (
            experiment.experiment_options.get("basis_indices")
            and "basis_indices" not in config.experiment_options
        ):
            experiment.set_experiment_options(basis_indices=None)
        return experiment

    def __json_encode__(self) -> dict[str, Any]:
        options = _analysis_options(self.analysis)
        config = _with_keywords(self.config(), fitter="projfgd", fitter_options=None, rank="auto")
        config = _with_keywords(config, **_storable(config.kwargs))
        # A noise model belongs to the simulator, which the built-in encoder leaves out as well.
        config.run_options.pop("noise_model", None)
        return {"version": FORMAT_VERSION, "config": config, "analysis_options": options}

    @classmethod
    def __json_decode__(cls, value: dict[str, Any]) -> Self:
        check_version(value.get("version"), FORMAT_VERSION, "The stored experiment")
        config, options = value["config"], dict(value["analysis_options"])
        if "fitter" in options:
            options["fitter"] = fitter_named(options["fitter"])
        with warnings.catch_warnings(action="ignore", category=TomographyWarning):
            context = copy_context()
            context.run(RESTORING.set, True)
            experiment = context.run(cls.from_config, config)
        if experiment.analysis is not None:
            experiment.analysis.set_options(**options)
        once = value["version"] < 4 and config.kwargs.get("precision") is None
        if (
            once
            and experiment._first_plan.calibration_repeats
            and experiment._first_plan.model in (None, "low_rank")
        ):
            # Before version 4, such an experiment ran each calibration circuit once.
            experiment.set_experiment_options(calibration_repeats=1)
        return experiment


def _analysis_options(analysis: BaseAnalysis | None) -> dict[str, Any]:
    """The options that were set, in forms that JSON keeps."""
    if analysis is None:
        return {}
    mitigated = isinstance(analysis, MitigatedTomographyAnalysis)
    given = (analysis.component_analysis(1) if mitigated else analysis).config().options
    # The constructor sets the bases again, and the built-in encoder cannot store all of them.
    options = _storable(
        {name: value for name, value in given.items() if not name.endswith("_basis")}
    )
    if "fitter_options" in options:
        options["fitter_options"] = _storable(options["fitter_options"])
    if callable(options.get("fitter")):
        options["fitter"] = fitter_name(options["fitter"])
    if not isinstance(options.get("target_bootstrap_seed", 0), int):
        del options["target_bootstrap_seed"]
    if mitigated:
        options["unmitigated_fit"] = analysis.options.unmitigated_fit
    return options


def _with_keywords(config: ExperimentConfig, **keywords: Any) -> ExperimentConfig:
    """Replace only the keywords that the config has, since a subclass may not take the others."""
    kwargs = {name: keywords.get(name, value) for name, value in config.kwargs.items()}
    return replace(config, kwargs=kwargs)


def _storable(options: dict[str, Any]) -> dict[str, Any]:
    return {
        name: _storable_value(name, value)
        for name, value in options.items()
        if name not in _LIVE_OPTIONS
    }


def _storable_value(name: str, value: Any) -> Any:
    """Forms that the built-in encoder cannot store, in equivalent ones that it can."""
    if name == "coupling_map" and value is not None:
        return checked_pairs(name, value)
    if name == "target" and isinstance(value, Clifford | StabilizerState):
        return in_measured_order(getattr(value, "clifford", value).to_circuit())
    return value


def fitter_name(fitter: Callable[..., object]) -> str:
    """The name under which a fitter is stored."""
    registered = (name for name, known in upstream.fitter_registry().items() if known is fitter)
    name = getattr(fitter, "__qualname__", type(fitter).__qualname__)
    return next(registered, getattr(fitter, "stored_as", f"{fitter.__module__}:{name}"))


def fitter_named(name: str) -> Fitter:
    """Only modules that the program has imported are searched: a file must not cause an import."""
    if name in upstream.fitter_registry():
        return name
    module, _, path = name.rpartition(":")
    function = reduce(
        lambda owner, part: getattr(owner, part, None), path.split("."), sys.modules.get(module)
    )
    return function if callable(function) and _takes_outcomes(function) else _Absent(name)


def _takes_outcomes(function: object) -> bool:
    code = getattr(function, "__code__", None)
    return code is not None and (code.co_argcount >= 4 or bool(code.co_flags & inspect.CO_VARARGS))


class _Absent:
    def __init__(self, name: str) -> None:
        self.stored_as = self.__name__ = name

    def __call__(self, *_: object, **__: object) -> NoReturn:
        raise ValueError(
            f"This experiment was saved with the fitter function {self.stored_as!r}, which is not "
            "loaded. Give it again with analysis.set_options(fitter=...)."
        )
