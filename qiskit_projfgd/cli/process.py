"""The command ``process``."""

import json
from argparse import Namespace
from functools import partial

import numpy as np

from ..api import fit_process
from ..fitting.result import scored_fit_of
from ..storage.disk import replacing
from .arguments import read_file
from .files import read_bases, read_gate, read_readout, readout_warnings
from .order_check import OTHER_ORDER, order_warning, succeeds
from .outputs import check_outputs, estimates_json, goodness_json, summary_text, warn


def run_process(arguments: Namespace) -> None:
    """Fit a channel to a file of counts."""
    inputs = [arguments.file, arguments.target, arguments.readout, arguments.bases]
    check_outputs([arguments.output], inputs, None)
    target = None if arguments.target is None else read_gate(arguments.target)
    readout = read_readout(arguments.readout, arguments.readout_qubits)
    bases = None if arguments.bases is None else read_bases(arguments.bases)
    if not isinstance(bases, list | None):
        raise ValueError("A process needs Pauli bases. Give --bases a file of labels.")
    read = partial(read_file, arguments.file, arguments, bases=bases, process=True)
    fitted = partial(fit_process, readout=readout, rank=arguments.rank, seed=arguments.seed)
    fit = fitted(read(), target=target)
    suspicion = order_warning(
        scored_fit_of(fit),
        arguments,
        partial(succeeds, partial(read, basis_order="q0-left")),
        lambda: scored_fit_of(fitted(read(basis_order=OTHER_ORDER[arguments.basis_order]))),
    )
    if arguments.output is not None:
        with replacing(arguments.output) as file:
            np.save(file, fit.choi.data)
    messages = list(filter(None, [suspicion, *readout_warnings(readout), *fit.warnings]))
    warn(messages)
    names = [] if target is None else ["fidelity", "average_gate_fidelity"]
    report = {
        "num_qubits": fit.choi.dim[1].bit_length() - 1,
        "estimates": estimates_json({name: fit.estimate(name) for name in names}),
        "rank": fit.rank,
        "goodness_of_fit": goodness_json(fit.goodness_of_fit),
        "warnings": messages,
    }
    print(json.dumps(report, indent=2) if arguments.json else "\n".join(summary_text(fit)))
