"""A user's own fitter function in stored JSON, which holds its name and never its code."""

import inspect
import sys
from collections.abc import Callable
from functools import reduce
from typing import NoReturn

from ...backends import upstream
from ...backends.providers import Fitter


def fitter_name(fitter: Callable[..., object]) -> str:
    registered = (name for name, known in upstream.fitter_registry().items() if known is fitter)
    name = getattr(fitter, "__qualname__", type(fitter).__qualname__)
    return next(registered, getattr(fitter, "stored_as", f"{fitter.__module__}:{name}"))


def fitter_named(name: str) -> Fitter:
    """Only modules that the program has imported are searched: a file must not cause an import."""
    if name in upstream.fitter_registry():
        return name
    module, _, path = name.rpartition(":")
    found = reduce(
        lambda owner, part: getattr(owner, part, None), path.split("."), sys.modules.get(module)
    )
    return found if callable(found) and _takes_outcomes(found) else _Absent(name)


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
