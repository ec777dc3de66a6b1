"""The commands ``fit``, ``bases`` and ``demo``."""

import io
import json
import re
import sys
import time
import warnings
from argparse import Namespace
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit.circuit.library import efficient_su2
from qiskit_aer import AerSimulator
from uncertainties import UFloat

from ..checks import TomographyWarning
from ..execution.cluster import connect
from ..experiments.state import StateTomography
from ..files.measurements import Expectations
from ..files.reader import read_histograms, read_measurements
from ..inference.fit import fit_counts, fit_expectations
from ..inference.result import FitResult
from ..planning.bases import default_count, sample_bases
from ..plots.summary import plot_fit
from .inputs import read_bases, read_coupling_map, read_readout, read_target
from .orders import order_warning
from .outputs import FIDELITY_NOTE, check_outputs, estimates_json, fit_json, fit_text, save_figure

_SIZES = ("bond", "kraus", "window", "max_bond", "max_kraus", "max_window")


def run(arguments: Namespace) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A console that lacks "±" must not lose the result over it.
        sys.stdout.reconfigure(errors="replace")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TomographyWarning)
        {"fit": _fit, "bases": _bases, "demo": _demo}[arguments.command](arguments)


def _fit(arguments: Namespace) -> None:
    inputs = [
        arguments.file,
        arguments.target,
        arguments.readout,
        arguments.bases,
        arguments.coupling_map,
    ]
    check_outputs([arguments.output, arguments.plot], inputs, arguments.plot)
    bases = None if arguments.bases is None else read_bases(arguments.bases)
    unitaries = bases if isinstance(bases, np.ndarray) else None
    data = _read(arguments, arguments.basis_order, bases)
    target = None if arguments.target is None else read_target(arguments.target)
    readout = None if arguments.readout is None else read_readout(arguments.readout)
    cluster: AbstractContextManager[Any] = (
        nullcontext() if arguments.scheduler is None else connect(arguments.scheduler)
    )
    with cluster as client:
        options = {"rank": arguments.rank, "seed": arguments.seed, "client": client}
        options |= {"model": arguments.model, **{name: getattr(arguments, name) for name in _SIZES}}
        counted = {
            "readout": readout,
            "qubits": arguments.qubits,
            "coupling_map": _coupling_map(arguments),
            "bases": unitaries,
            **options,
        }

        def refit(basis_order: str) -> FitResult | None:
            try:
                return fit_counts(_read(arguments, basis_order, bases), **counted)
            except ValueError:
                # The file states its own order.
                return None

        def takes_orders() -> bool:
            with suppress(ValueError):
                return _read(arguments, "q0-left", bases) is not None
            return False

        orders = arguments.basis_order, arguments.bit_order, takes_orders
        if not isinstance(data, Expectations):
            fit = fit_counts(data, target=target, **counted)
            suspicion = (
                None
                if arguments.qubits or unitaries is not None
                else order_warning(fit, *orders, refit)
            )
        elif readout is None and arguments.qubits is None:
            fit = fit_expectations(*data[:2], stderr=data.stderr, target=target, **options)
            suspicion = order_warning(fit, *orders, None)
        else:
            raise ValueError(
                "--readout and --qubits need counts, and the file holds expectation values."
            )
    if suspicion is not None:
        fit = replace(fit, warnings=(suspicion, *fit.warnings))
    estimates = {name: _estimate(fit, name) for name in arguments.estimate}
    if arguments.plot is not None:
        save_figure(plot_fit(fit), arguments.plot)
    if arguments.output is not None:
        fit.state.save(arguments.output)
    _warn(fit.warnings)
    print((fit_json if arguments.json else fit_text)(fit, estimates))


def _estimate(fit: FitResult, request: str) -> UFloat:
    name, _, listed = request.partition(":")
    if not re.fullmatch(r"(\d+(,\d+)*)?", listed):
        raise ValueError(f"--estimate must be as in purity, or negativity:0,1, got {request!r}.")
    return fit.estimate(name, qubits=list(map(int, listed.split(","))) if listed else None)


def _read(arguments: Namespace, basis_order: Any, bases: list[str] | np.ndarray | None) -> Any:
    options = {
        name: getattr(arguments, name)
        for name in ("shots", "bit_order", "outcomes", "decimal", "select")
    }
    if not isinstance(bases, np.ndarray):
        return read_measurements(arguments.file, basis_order=basis_order, bases=bases, **options)
    if basis_order != "q0-right":
        raise ValueError("--basis-order is for labels. An array of unitaries has qubit 0 first.")
    return read_histograms(arguments.file, *bases.shape[:2], **options)


def _coupling_map(arguments: Namespace) -> list[tuple[int, int]] | None:
    return None if arguments.coupling_map is None else read_coupling_map(arguments.coupling_map)


def _bases(arguments: Namespace) -> None:
    target = None if arguments.source.lstrip("-").isdecimal() else read_target(arguments.source)
    num_qubits = int(arguments.source) if target is None else target.num_qubits
    pairs = _coupling_map(arguments)
    count = arguments.count or default_count(num_qubits, target, pairs)
    bases = sample_bases(num_qubits, count, target=target, coupling_map=pairs, seed=arguments.seed)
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
    print("Running on Aer. The first run also compiles the kernels.", file=sys.stderr)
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
        "fidelity": results["state_fidelity"],
        "fitted_fidelity": results["state_fidelity"],
        "note": FIDELITY_NOTE,
        "direct_fidelity": direct.nominal_value,
        "direct_fidelity_error": direct.std_dev,
        "rank": results["low_rank_state"].rank,
        "seconds": time.perf_counter() - started,
        "warnings": results["warnings"],
    }
    _warn(results["warnings"])
    text = _DEMO.format(**report, bases=3**arguments.qubits, published=results["fidelity"])
    print(json.dumps(report, indent=2) if arguments.json else text)


_DEMO = """\
circuit          efficient_su2 on {num_qubits} qubits, with random angles
measured         {circuits} of {bases:,} bases, {shots:,} shots each
fidelity         {published.n:.4f} ± {published.s:.4f}  (report this; measured directly)
fitted fidelity  {fidelity:.4f}  (of the fitted state only; do not report)
rank             {rank}
time             {seconds:.1f} s"""


def _warn(messages: tuple[str, ...]) -> None:
    for message in messages:
        print(f"warning: {message}", file=sys.stderr)
