"""The commands ``fit``, ``bases`` and ``demo``."""

import io
import json
import re
import sys
import time
import warnings
from argparse import Namespace
from contextlib import AbstractContextManager, nullcontext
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
from ..files.reader import read_measurements
from ..inference.fit import fit_counts, fit_expectations
from ..inference.result import FitResult
from ..models.registry import CHAIN, LOW_RANK, LOW_RANK_REACH
from ..planning.bases import default_count, sample_bases
from ..plots.summary import plot_fit
from .inputs import read_bases, read_readout, read_target
from .orders import order_warning
from .outputs import check_outputs, estimates_json, fit_json, fit_text, save_figure

_SIZES = ("bond", "kraus", "window", "max_bond", "max_kraus", "max_window")


def run(arguments: Namespace) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A console that lacks "±" must not lose the result over it.
        sys.stdout.reconfigure(errors="replace")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TomographyWarning)
        {"fit": _fit, "bases": _bases, "demo": _demo}[arguments.command](arguments)


def _fit(arguments: Namespace) -> None:
    inputs = [arguments.file, arguments.target, arguments.readout, arguments.bases]
    check_outputs([arguments.output, arguments.plot], inputs, arguments.plot)
    data = _read(arguments, arguments.basis_order)
    target = None if arguments.target is None else read_target(arguments.target)
    readout = None if arguments.readout is None else read_readout(arguments.readout)
    cluster: AbstractContextManager[Any] = (
        nullcontext() if arguments.scheduler is None else connect(arguments.scheduler)
    )
    with cluster as client:
        options = {"rank": arguments.rank, "seed": arguments.seed, "client": client}
        options |= {"model": arguments.model, **{name: getattr(arguments, name) for name in _SIZES}}
        counted = {"readout": readout, "qubits": arguments.qubits, **options}

        def refit(basis_order: str) -> FitResult | None:
            try:
                return fit_counts(_read(arguments, basis_order), **counted)
            except ValueError:
                # The file states its own order.
                return None

        orders = arguments.basis_order, arguments.bit_order
        if not isinstance(data, Expectations):
            fit = fit_counts(data, target=target, **counted)
            suspicion = None if arguments.qubits else order_warning(fit, *orders, refit)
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


def _read(arguments: Namespace, basis_order: Any) -> Any:
    return read_measurements(
        arguments.file,
        shots=arguments.shots,
        basis_order=basis_order,
        bit_order=arguments.bit_order,
        outcomes=arguments.outcomes,
        decimal=arguments.decimal,
        select=arguments.select,
        bases=None if arguments.bases is None else read_bases(arguments.bases),
    )


def _bases(arguments: Namespace) -> None:
    target = None if arguments.source.lstrip("-").isdecimal() else read_target(arguments.source)
    num_qubits = int(arguments.source) if target is None else target.num_qubits
    count = arguments.count or default_count(
        CHAIN if num_qubits > LOW_RANK_REACH else LOW_RANK, num_qubits
    )
    bases = sample_bases(num_qubits, count, target=target, seed=arguments.seed)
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
        "fidelity": results["state_fidelity"],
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
fidelity         {published.n:.4f} ± {published.s:.4f}
fitted fidelity  {fidelity:.4f}
direct fidelity  {direct_fidelity:.4f} ± {direct_fidelity_error:.4f}
rank             {rank}
time             {seconds:.1f} s"""


def _warn(messages: tuple[str, ...]) -> None:
    for message in messages:
        print(f"warning: {message}", file=sys.stderr)
