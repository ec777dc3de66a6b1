"""The command ``fit --by``, for a file that holds a sweep."""

import json
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from ..checks import printable
from ..files.entries import Expectations
from ..files.reader import read_sweep
from ..fitting.figure import sweep_figure
from ..fitting.inputs import read_counts
from ..fitting.pipeline import Run
from ..fitting.sweep import Point, fit_points
from ..measurements.expectations import PauliTable
from ..models.options import checked_options
from .arguments import FitArguments, choices_of, requested
from .files import readout_warnings
from .outputs import save_figure, save_table, table_json, table_text, warn


def fit_by(arguments: Namespace) -> None:
    """Print the table of a sweep, and save it or its figure."""
    given = FitArguments.of(arguments)
    quantities: dict[str, Any] = {} if given.target is None else {"fidelity": "fidelity"}
    for request in arguments.estimate or ([] if quantities else ["purity"]):
        name, qubits = requested(request)
        quantities[request] = name if qubits is None else (name, qubits)
    parts = read_sweep(
        arguments.file, arguments.by, choices_of(arguments), arguments.select, given.bases
    )
    points = [Point(label, partial(_run, read, given)) for label, read in parts.items()]
    with given.cluster() as client:
        options = {**given.options, "coupling_map": given.coupling_map, "client": client}
        sweep = fit_points(points, checked_options(options), arguments.qubits)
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
    messages = [*readout_warnings(given.readout), *sweep.warnings]
    warn(messages)
    report = {"table": table_json(table), "warnings": messages}
    print(json.dumps(report, indent=2) if arguments.json else table_text(table))


def _run(read: Callable[[], Any], given: FitArguments) -> Run:
    data = read()
    if not isinstance(data, Expectations):
        return Run(read_counts(data, None, given.readout), target=given.target)
    if given.readout is not None:
        raise ValueError("--readout needs counts, and the file holds expectation values.")
    return Run(PauliTable.from_values(*data), target=given.target)
