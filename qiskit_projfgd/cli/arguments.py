"""The arguments that the fitting commands share, with their files read."""

import re
from argparse import Namespace
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import numpy as np

from ..execution.cluster import connect
from ..files.entries import Choices
from ..files.reader import read_measurements
from ..measurements.readout import Readout
from ..models.options import LOCAL_SIZES, Target
from .files import read_bases, read_coupling_map, read_readout, read_target
from .outputs import check_outputs

_OPTIONS = ("rank", "seed", "model", *LOCAL_SIZES)
_READING = ("shots", "basis_order", "bit_order", "outcomes", "decimal", "select", "basis_numbers")


class FitArguments(NamedTuple):
    """What ``fit`` was given besides its measurements. ``options`` are those of the fit."""

    bases: list[str] | np.ndarray | None
    target: Target | None
    readout: Readout | None
    coupling_map: list[tuple[int, int]] | None
    options: dict[str, Any]
    scheduler: str | None

    @classmethod
    def of(cls, arguments: Namespace) -> "FitArguments":
        """Check the paths of the outputs, and read the small files."""
        names = [arguments.bases, arguments.target, arguments.readout, arguments.coupling_map]
        check_outputs([arguments.output, arguments.plot], [arguments.file, *names], arguments.plot)
        return cls(
            bases=None if arguments.bases is None else read_bases(arguments.bases),
            target=None if arguments.target is None else read_target(arguments.target),
            readout=read_readout(arguments.readout, arguments.readout_qubits),
            coupling_map=arguments.coupling_map and read_coupling_map(arguments.coupling_map),
            options={name: getattr(arguments, name) for name in _OPTIONS},
            scheduler=arguments.scheduler,
        )

    def cluster(self) -> AbstractContextManager[Any]:
        """The client of the cluster, or None without one."""
        return nullcontext() if self.scheduler is None else connect(self.scheduler)


def choices_of(arguments: Namespace) -> Choices:
    """What the user has settled about the file of measurements."""
    orders = arguments.basis_order == "q0-left", arguments.bit_order == "q0-left"
    return Choices(
        arguments.shots, *orders, arguments.outcomes, arguments.decimal, arguments.basis_numbers
    )


def read_file(name: str, arguments: Namespace, **options: Any) -> Any:
    """A file of measurements, read as the flags say. The ``options`` overrule them."""
    return read_measurements(name, **{key: getattr(arguments, key) for key in _READING} | options)


def requested(request: str) -> tuple[str, list[int] | None]:
    """The quantity and the qubits of one ``--estimate``."""
    name, _, listed = request.partition(":")
    if not re.fullmatch(r"(\d+(,\d+)*)?", listed):
        raise ValueError(f"--estimate must be as in purity, or negativity:0,1, got {request!r}.")
    return name, list(map(int, listed.split(","))) if listed else None
