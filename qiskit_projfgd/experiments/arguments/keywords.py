"""The keywords that the stock classes lack, and the analysis that they configure."""

from dataclasses import dataclass
from typing import Any
from weakref import WeakValueDictionary

from qiskit_experiments.framework import BaseAnalysis
from qiskit_experiments.library import tomography as stock

from ...backends.providers import Fitter
from ...backends.upstream import options_set_on
from ...checks import check_integer
from ...models.registry import ModelName
from ...models.settings import Rank
from ..analysis import ProjfgdAnalysis, check_fitter
from ..fitter import is_projfgd
from .circuits import is_default

_in_use: WeakValueDictionary[int, BaseAnalysis] = WeakValueDictionary()
# These describe the experiment that the analysis came from.
_OF_ONE_EXPERIMENT = ("measurement_qubits", "preparation_qubits")


def own_analysis(analysis: Any, default: type[ProjfgdAnalysis]) -> BaseAnalysis | None:
    """The analysis for a new experiment. One that another experiment has is copied."""
    if isinstance(analysis, stock.MitigatedTomographyAnalysis):
        analysis = analysis.component_analysis(1)
    if is_default(analysis):
        analysis = default()
    elif id(analysis) in _in_use:
        analysis = analysis.copy()
        analysis.set_options(**dict.fromkeys(set(_OF_ONE_EXPERIMENT) & set(analysis.options)))
    if analysis is not None:
        _in_use[id(analysis)] = analysis
    return analysis


@dataclass(frozen=True)
class FitKeywords:
    fitter: Fitter
    fitter_options: dict[str, Any] | None
    rank: Rank
    seed: int | None
    model: ModelName | None = None

    def apply(self, analysis: BaseAnalysis | None) -> Fitter:
        """Check them, set on the analysis those that were given, and return its fitter."""
        if self.seed is not None:
            check_integer("seed", self.seed, 0)
        tomography, fitter = isinstance(analysis, stock.TomographyAnalysis), self.fitter
        if (
            analysis is not None
            and tomography
            and "fitter" in options_set_on(analysis)
            and is_projfgd(fitter)
        ):
            fitter = analysis.options.fitter
        check_fitter(fitter, self.fitter_options or {})
        given = {"rank": None if self.rank == "auto" else self.rank, "model": self.model}
        given = {name: value for name, value in given.items() if value is not None}
        for name, value in given.items():
            if not is_projfgd(fitter):
                raise ValueError(f"{name}={value!r} needs fitter='projfgd', got fitter={fitter!r}.")
            if (self.fitter_options or {}).get(name, value) != value:
                raise ValueError(
                    f"{name}={value!r} conflicts with fitter_options={self.fitter_options!r}."
                )
        if analysis is None or not tomography:
            return fitter
        options = {**analysis.options.fitter_options, **(self.fitter_options or {})}
        if is_projfgd(fitter):
            options = {**({} if self.seed is None else {"seed": self.seed}), **options, **given}
        if is_projfgd(fitter) and isinstance(analysis, ProjfgdAnalysis):
            analysis.set_options(
                **{k: options.pop(k) for k in ("rank", "seed", "model") if k in options}
            )
        analysis.set_options(fitter=fitter, fitter_options=options)
        return fitter
