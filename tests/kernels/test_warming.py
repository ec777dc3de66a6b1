import subprocess
import sys
from pathlib import Path

import pytest

# Other tests load other forms of the kernels, so this needs a process of its own.
SCRIPT = """
import gc
import sys

import numba
import numpy as np

from benchmarks.problems import random_state, sample_counts, uniform_bases
from qiskit_projfgd import fit_counts
from qiskit_projfgd.models.low_rank.compiling import await_background, compile_in_background


def loaded():
    kernels = [k for k in gc.get_objects() if type(k) is numba.core.registry.CPUDispatcher]
    ours = [k for k in kernels if k.__module__.startswith("qiskit_projfgd")]
    return {(k.__name__, signature) for k in ours for signature in k.signatures}


qubits = int(sys.argv[1])
compile_in_background(1 << qubits)
await_background()
ready = loaded()
assert "loss_and_slope" in dict(ready)
rng = np.random.default_rng(0)
state = random_state(qubits, rng)
fit_counts(sample_counts(state, uniform_bases(qubits, 150, rng), 1000, rng), target=state[:, 0])
assert loaded() == ready, loaded() - ready
"""


@pytest.mark.untraced
@pytest.mark.parametrize("qubits", [7, 8], ids=["double", "single"])
def test_a_fit_of_counts_needs_no_kernel_beyond_those_compiled_ahead(qubits):
    command, root = [sys.executable, "-c", SCRIPT, str(qubits)], Path(__file__).parents[2]
    run = subprocess.run(command, cwd=root, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
