import importlib.util
import json
import os
import warnings
from pathlib import Path

import coverage
import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from qiskit_projfgd import TomographyWarning
from qiskit_projfgd_launcher import main

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

if "PYTEST_XDIST_WORKER" in os.environ:
    # Idle BLAS threads spin, and would take the other workers' cores.
    threadpool_limits(1, "blas")


@pytest.fixture(autouse=True)
def pause_coverage(request, monkeypatch):
    tracer = request.node.get_closest_marker("untraced") and coverage.Coverage.current()
    if tracer:
        monkeypatch.delenv("COVERAGE_PROCESS_START", raising=False)
        tracer.stop()
    yield
    if tracer:
        tracer.start()


@pytest.fixture(autouse=True)
def repeatable_draws(monkeypatch):
    """Calls without a seed still differ from each other, but not from one test run to the next."""
    seeds, make = np.random.SeedSequence(2026), np.random.default_rng
    monkeypatch.setattr(
        np.random,
        "default_rng",
        lambda seed=None: make(*seeds.spawn(1) if seed is None else [seed]),
    )


@pytest.fixture
def rng():
    return np.random.default_rng(2026)


@pytest.fixture
def shared():
    """Test data that live beside the project, and are not part of it."""
    folder = Path(__file__).parents[2] / "shared"
    if not (folder / "formats").is_dir() or not (folder / "hardware").is_dir():
        pytest.skip("the shared test data are absent")
    return folder


@pytest.fixture
def quiet():
    """For tests that read a result's warnings, or that do not depend on them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TomographyWarning)
        yield


@pytest.fixture
def command(capsys):
    """Run the command line, and return its status, its output and its errors."""

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return status, json.loads(out) if out and "--json" in arguments else out, err

    return run


@pytest.fixture(scope="session")
def noisy():
    """The module of a stand-in for a device whose qubits wait, from the shared test data."""
    source = Path(__file__).parents[2] / "shared" / "stand_ins" / "noisy.py"
    if not source.exists():
        pytest.skip("The shared test data are absent.")
    spec = importlib.util.spec_from_file_location("noisy", source)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module
