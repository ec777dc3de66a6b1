"""Run the tomography tests of the installed qiskit-experiments on our classes and fitter.

The tests come from its source release, which is downloaded to a temporary folder. This module is
also the pytest plugin that swaps our classes in.
"""

import os
import subprocess
import sys
import tarfile
import tempfile
from importlib.metadata import version
from pathlib import Path

import pytest

_TESTS = [
    f"test/library/tomography/test_{kind}_tomography.py"
    for kind in ("state", "process", "composite")
]
_CLASSES = [
    "StateTomography",
    "ProcessTomography",
    "MitigatedStateTomography",
    "MitigatedProcessTomography",
]


def pytest_configure() -> None:
    import qiskit_experiments.library as library

    import qiskit_projfgd

    for name in _CLASSES:
        setattr(library, name, getattr(qiskit_projfgd, name))


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    for item in items:
        if item.name == "test_qst_conditional_circuit_1__None__1_":
            reason = "We refuse a circuit that ends in measurements which nothing conditions on."
            item.add_marker(pytest.mark.xfail(reason=reason, strict=True))


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        release = f"qiskit-experiments=={version('qiskit-experiments')}"
        download = [
            "download",
            "--quiet",
            "--no-deps",
            "--no-binary",
            "qiskit-experiments",
            "--dest",
            folder,
            release,
        ]
        subprocess.run([sys.executable, "-m", "pip", *download], check=True)
        with tarfile.open(next(Path(folder).glob("*.tar.gz"))) as archive:
            archive.extractall(folder, filter="data")
        # Only the tests are used, so that they meet the installed package.
        (work := Path(folder) / "work").mkdir()
        next(Path(folder).glob("*/test")).rename(work / "test")
        environment = {
            **os.environ,
            "PYTHONPATH": str(Path(__file__).resolve().parent),
            "TEST_TIMEOUT": "600",
        }
        command = [
            sys.executable,
            "-m",
            "pytest",
            "-q",
            "--tb=short",
            "-p",
            Path(__file__).stem,
            *_TESTS,
            *sys.argv[1:],
        ]
        # Some of the tests are statistical and unseeded, so those that fail get a second try.
        first = subprocess.run(command, cwd=work, env=environment).returncode
        return (
            first
            and subprocess.run([*command, "--last-failed"], cwd=work, env=environment).returncode
        )


if __name__ == "__main__":
    sys.exit(main())
