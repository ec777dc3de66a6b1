"""The package works after `pip install .`, which brings none of the extras that the tests have."""

import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

PROGRAM = """
import importlib, pkgutil, sys

for hidden in sys.argv[1:]:
    sys.modules.setdefault(hidden, None)

import qiskit_projfgd
from qiskit_projfgd_launcher import main

for module in pkgutil.walk_packages(qiskit_projfgd.__path__, "qiskit_projfgd."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
sys.exit(main(["demo", "--qubits", "3"]))
"""


def required_distributions():
    found, waiting = set(), [("qiskit-projfgd", "")]
    while waiting:
        if (entry := waiting.pop()) in found:
            continue
        found.add(entry)
        name, extra = entry
        for need in map(Requirement, metadata.requires(name) or ()):
            if need.marker is None or need.marker.evaluate({"extra": extra}):
                waiting += [(canonicalize_name(need.name), part) for part in ("", *need.extras)]
    return {name for name, _ in found}


@pytest.mark.untraced
def test_every_module_imports_and_the_demo_runs_without_the_extras():
    required = required_distributions()
    hidden = [
        module
        for module, owners in metadata.packages_distributions().items()
        if required.isdisjoint(map(canonicalize_name, owners))
    ]
    assert {"distributed", "stim", "pytest"} <= set(hidden)
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM, *hidden],
        cwd=Path(__file__).parents[1],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "fidelity" in done.stdout
