"""The command ``noise``."""

import json
from argparse import Namespace

from qiskit import QuantumCircuit

from ..api import fit_noise, plot_fit
from ..files.entries import Expectations
from .arguments import read_file
from .files import read_bases, read_target
from .outputs import (
    check_outputs,
    goodness_json,
    save_figure,
    save_table,
    summary_text,
    table_json,
    warn,
)


def run_noise(arguments: Namespace) -> None:
    """Fit the noise of the circuits behind some files of counts."""
    files, names = arguments.file, arguments.circuit
    if len(names) != len(files):
        raise ValueError(
            f"Give one --circuit for each of the {len(files)} files, got {len(names)}."
        )
    outputs = [arguments.output, arguments.table, arguments.plot]
    check_outputs(outputs, [*files, *names, arguments.bases], arguments.plot)
    circuits = list(map(read_target, names))
    if not all(isinstance(circuit, QuantumCircuit) for circuit in circuits):
        raise ValueError("--circuit must be the circuit as it ran, in OpenQASM or QPY.")
    labels = None if arguments.bases is None else read_bases(arguments.bases)
    if not isinstance(labels, list | None):
        raise ValueError("The noise fit needs Pauli bases. Give --bases a file of labels.")
    counts = [read_file(name, arguments, bases=labels) for name in files]
    if any(isinstance(data, Expectations) for data in counts):
        raise ValueError("The noise fit needs counts, and a file holds expectation values.")
    fit = fit_noise(counts, circuit=circuits)
    if arguments.output is not None:
        fit.save(arguments.output)
    if arguments.table is not None:
        save_table(fit.table, arguments.table)
    if arguments.plot is not None:
        save_figure(plot_fit(fit), arguments.plot)
    warn(fit.warnings)
    report = {name: table_json(getattr(fit, name)) for name in ("faults", "gates", "table")}
    rest = {"goodness_of_fit": goodness_json(fit.goodness_of_fit), "warnings": fit.warnings}
    print(json.dumps(report | rest, indent=2) if arguments.json else "\n".join(summary_text(fit)))
