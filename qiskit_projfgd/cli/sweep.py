"""The command ``fit --by``, for a file that holds a sweep."""

import json
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from ..checks import printable
from ..files.assembly import Measured
from ..files.entries import Choices, Expectations
from ..files.reader import read_sweep
from ..fitting.figure import sweep_figure
from ..fitting.inputs import read_counts
from ..fitting.pipeline import Run, ScoredFit, fit_state
from ..fitting.result import scored_fit_of
from ..fitting.sweep import Point, SweepResult, fit_points
from ..measurements.expectations import PauliTable
from ..models.options import FitOptions, checked_options
from .arguments import FitArguments, choices_of, requested
from .files import readout_warnings
from .order_check import order_warning, succeeds
from .outputs import save_figure, save_table, table_json, table_text, warn


def fit_by(arguments: Namespace) -> None:
    """Print the table of a sweep, and save it or its figure."""
    given = FitArguments.of(arguments)
    quantities: dict[str, Any] = {} if given.target is None else {"fidelity": "fidelity"}
    for request in arguments.estimate or ([] if quantities else ["purity"]):
        name, qubits = requested(request)
        quantities[request] = name if qubits is None else (name, qubits)
    parts = _parts(arguments, given, choices_of(arguments))
    points = [Point(label, partial(_run, read, given)) for label, read in parts.items()]
    with given.cluster() as client:
        options = {**given.options, "coupling_map": given.coupling_map, "client": client}
        sweep = fit_points(points, checked_options(options), arguments.qubits)
        suspicion = _order_warning(sweep, arguments, given, checked_options(options))
    table = sweep.table(quantities)
    if arguments.output is not None:
        save_table(table, arguments.output)
    if arguments.plot is not None:
        drawn = table.copy()
        with suppress(ValueError):
            drawn["point"] = drawn["point"].astype(float)
        figure = sweep_figure(drawn)
        figure.axes[-1].set_xlabel(printable(arguments.by), parse_math=False)
        save_figure(figure, arguments.plot)
    messages = list(filter(None, [suspicion, *readout_warnings(given.readout), *sweep.warnings]))
    warn(messages)
    report = {"table": table_json(table), "warnings": messages}
    print(json.dumps(report, indent=2) if arguments.json else table_text(table))


def _parts(
    arguments: Namespace, given: FitArguments, choices: Choices
) -> dict[str, Callable[[], Measured]]:
    return read_sweep(arguments.file, arguments.by, choices, arguments.select, given.bases)


def _order_warning(
    sweep: SweepResult, arguments: Namespace, given: FitArguments, options: FitOptions
) -> str | None:
    """A file has one order, so the first point that doubts it speaks for all."""
    if arguments.qubits or isinstance(given.bases, np.ndarray):
        return None
    choices = choices_of(arguments)
    reversed_labels = replace(choices, reverse_labels=not choices.reverse_labels)
    reread = cache(partial(_parts, arguments, given, reversed_labels))

    def other_reading(label: str) -> Measured:
        return reread()[label]()

    def refit(label: str) -> ScoredFit:
        return fit_state(replace(_run(reread()[label], given), target=None), options)

    for label, fit in zip(map(str, sweep.points), sweep, strict=True):
        if fit is None:
            continue
        scored = scored_fit_of(fit)
        other = None if scored.fit.data.is_values else partial(refit, label)
        takes_orders = partial(succeeds, partial(other_reading, label))
        message = order_warning(scored, arguments, takes_orders, other)
        if message is not None:
            return f"Point {label!r}: {message}"
    return None


def _run(read: Callable[[], Any], given: FitArguments) -> Run:
    data = read()
    if not isinstance(data, Expectations):
        return Run(read_counts(data, None, given.readout), target=given.target)
    if given.readout is not None:
        raise ValueError("--readout needs counts, and the file holds expectation values.")
    return Run(PauliTable.from_values(*data), target=given.target)
