"""The commands ``fit``, ``bases`` and ``demo``."""

import io
import json
import sys
import time
import warnings
from argparse import Namespace
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
from qiskit.circuit.library import efficient_su2
from qiskit_aer import AerSimulator
from uncertainties import UFloat

from ..api import fit_counts, fit_expectations, plot_fit
from ..checks import TomographyWarning
from ..experiments.state import StateTomography
from ..files.entries import Expectations
from ..fitting.bases import drawn_labels
from ..fitting.pipeline import ScoredFit
from ..fitting.result import FitResult, scored_fit_of
from ..measurements.given import RotatedCounts
from ..models.options import State, checked_options
from .arguments import FitArguments, read_file, requested
from .files import read_coupling_map, read_target, readout_warnings
from .noise import run_noise
from .order_check import OTHER_ORDER, order_warning, succeeds
from .outputs import (
    check_outputs,
    estimates_json,
    fit_json,
    fit_text,
    save_figure,
    warn,
)
from .process import run_process
from .sweep import fit_by


def run(arguments: Namespace) -> None:
    """Run the command that the arguments name."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A console that lacks "±" must not lose the result over it.
        sys.stdout.reconfigure(errors="replace")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TomographyWarning)
        commands = {
            "fit": _fit,
            "bases": _bases,
            "demo": _demo,
            "noise": run_noise,
            "process": run_process,
        }
        (fit_by if getattr(arguments, "by", None) else commands[arguments.command])(arguments)


def _fit(arguments: Namespace) -> None:
    given = FitArguments.of(arguments)
    data = read_file(arguments.file, arguments, bases=given.bases)
    with given.cluster() as client:
        fit, suspicion = _fit_and_check_order(data, arguments, given, client)
    messages = [suspicion, *readout_warnings(given.readout), *fit.warnings]
    fit = replace(fit, warnings=tuple(filter(None, messages)))
    estimates = {name: _estimate(fit, name) for name in arguments.estimate}
    if arguments.plot is not None:
        save_figure(plot_fit(fit), arguments.plot)
    if arguments.output is not None:
        fit.state.save(arguments.output)
    warn(fit.warnings)
    print((fit_json if arguments.json else fit_text)(fit, estimates))


def _estimate(fit: FitResult, request: str) -> UFloat:
    quantity, qubits = requested(request)
    return fit.estimate(quantity, qubits=qubits)


def _fit_and_check_order(
    data: Any, arguments: Namespace, given: FitArguments, client: Any
) -> tuple[FitResult, str | None]:
    """The fit, and a warning if the file seems to have its qubits in another order."""
    options = {**given.options, "client": client}
    counted = {"readout": given.readout, "qubits": arguments.qubits, **options}
    counted["coupling_map"] = given.coupling_map

    reread = partial(
        read_file,
        arguments.file,
        arguments,
        bases=given.bases,
        basis_order=OTHER_ORDER[arguments.basis_order],
    )
    takes_orders = partial(succeeds, partial(reread, basis_order="q0-left"))
    if isinstance(data, Expectations):
        if given.readout is not None or arguments.qubits is not None:
            raise ValueError(
                "--readout and --qubits need counts, and the file holds expectation values."
            )
        fit = fit_expectations(*data[:2], stderr=data.stderr, target=given.target, **options)
        return fit, order_warning(scored_fit_of(fit), arguments, takes_orders, None)
    fit = fit_counts(data, target=given.target, **counted)
    if arguments.qubits or isinstance(data, RotatedCounts):
        return fit, None

    def refit() -> ScoredFit:
        return scored_fit_of(fit_counts(reread(), **counted))

    return fit, order_warning(scored_fit_of(fit), arguments, takes_orders, refit)


def _bases(arguments: Namespace) -> None:
    target = None if arguments.source.lstrip("-").isdecimal() else read_target(arguments.source)
    num_qubits = int(arguments.source) if target is None else cast(State, target).num_qubits
    pairs = arguments.coupling_map and read_coupling_map(arguments.coupling_map)
    options = checked_options({"coupling_map": pairs, "seed": arguments.seed})
    bases = drawn_labels(num_qubits, arguments.count, target, options)
    if arguments.basis_order == "q0-left":
        bases = [basis[::-1] for basis in bases]
    print(json.dumps({"bases": bases}) if arguments.json else "\n".join(bases))


def _demo(arguments: Namespace) -> None:
    check_outputs([arguments.plot], [], arguments.plot)
    circuit = efficient_su2(arguments.qubits, reps=2)
    angles = np.random.default_rng(arguments.seed).uniform(0, 2 * np.pi, circuit.num_parameters)
    started = time.perf_counter()
    experiment = StateTomography(
        circuit.assign_parameters(angles), AerSimulator(), seed=arguments.seed, model="low_rank"
    )
    print("Running on Aer. The first run is also compiling the inner loops, once.", file=sys.stderr)
    data = experiment.run(shots=arguments.shots, seed_simulator=arguments.seed).block_for_results()
    results = dict(data.analysis_results(dataframe=True)[["name", "value"]].itertuples(index=False))
    if "state_fidelity" not in results:
        raise RuntimeError(f"The experiment failed. {data.errors().strip().splitlines()[-1]}")
    if arguments.plot is not None:
        save_figure(data.figure(0).figure, arguments.plot)
    direct = results["direct_fidelity"]
    report = {
        "num_qubits": arguments.qubits,
        "circuits": len(data.data()),
        "shots": arguments.shots,
        "estimates": estimates_json({"fidelity": results["fidelity"]}),
        "fidelity_to_report": {
            "value": results["fidelity"].n,
            "error": results["fidelity"].s,
            "method": "direct",
        },
        "fidelity": results["fidelity"].n,
        "fidelity_error": results["fidelity"].s,
        "fitted_fidelity": results["low_rank_state"].fidelity(experiment.analysis.options.target),
        "direct_fidelity": direct.nominal_value,
        "direct_fidelity_error": direct.std_dev,
        "rank": results["low_rank_state"].rank,
        "seconds": time.perf_counter() - started,
        "warnings": results["warnings"],
    }
    warn(results["warnings"])
    text = _DEMO.format(**report, bases=3**arguments.qubits)
    print(json.dumps(report, indent=2) if arguments.json else text)


_DEMO = """\
circuit          efficient_su2 on {num_qubits} qubits, with random angles
measured         {circuits} of {bases:,} bases, {shots:,} shots each
fidelity         {fidelity:.4f} ± {fidelity_error:.4f}  (measured directly)
rank             {rank}
time             {seconds:.1f} s"""
