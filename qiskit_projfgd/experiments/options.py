"""From an analysis's options to those of its fit."""

from collections.abc import Mapping
from typing import Any

from ..backends.upstream import fitter_registry
from ..checks import check_integer, checked_pairs
from ..models.options import FitOptions, checked_options
from ..models.registry import check_model_name

NAME = "projfgd"
# The options of a fit that are also options of our analyses, with their defaults. New
# fitter_options leave them alone, unless they name them.
FIT_KEYWORDS = {"model": None, "rank": "auto", "seed": None, "coupling_map": None}


def is_projfgd(fitter: object) -> bool:
    """Whether this is our fitter, or its name."""
    return fitter == NAME or fitter is fitter_registry()[NAME]


def fit_options_of(options: Mapping[str, Any]) -> FitOptions:
    """The checked options of the fit that an analysis with these options asks for."""
    keywords = {
        name: options[name]
        for name, default in FIT_KEYWORDS.items()
        if options.get(name, default) is not default
    }
    if is_projfgd(options.get("fitter")):
        keywords |= options.get("fitter_options") or {}
    check_model_name(keywords.get("model"))
    if keywords.get("rank", "auto") != "auto":
        check_integer("rank", keywords["rank"], 1)
    return checked_options(keywords)


def overruling(options: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The changes that let a keyword such as `rank` overrule the `fitter_options` set before it."""
    changes = _with_listed_pairs(changes)
    if "fitter_options" in changes:
        return {**changes, "fitter_options": _with_listed_pairs(changes["fitter_options"] or {})}
    earlier = options["fitter_options"]
    overruled = earlier.keys() & changes.keys() & FIT_KEYWORDS.keys()
    if not overruled or not is_projfgd(options["fitter"]):
        return changes
    remaining = {name: value for name, value in earlier.items() if name not in overruled}
    return {**changes, "fitter_options": remaining}


def _with_listed_pairs(options: Mapping[str, Any]) -> dict[str, Any]:
    """A copy whose coupling map can be read more than once."""
    if options.get("coupling_map") is None:
        return dict(options)
    return {**options, "coupling_map": checked_pairs("coupling_map", options["coupling_map"])}
