"""The modules by which stored JSON of earlier releases names our classes."""

import sys
from importlib import import_module
from types import ModuleType

# Each old path with today's. A class that JSON stores may move only if it gets a line here.
_MOVED = {"estimation.state": "models.low_rank.state"}


def register_old_names() -> None:
    """Make each old path importable, so that `ExperimentDecoder` finds what it names."""
    for old, new in _MOVED.items():
        parent = f"{__package__}.{old.rpartition('.')[0]}"
        sys.modules.setdefault(parent, ModuleType(parent))
        sys.modules[f"{__package__}.{old}"] = import_module(f".{new}", __package__)
