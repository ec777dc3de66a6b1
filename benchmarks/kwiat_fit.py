"""Runs in the environment of the Kwiat group's ``quantum-tomography``: kets and counts in,
ρ out.
"""

import sys
import time

import numpy as np
from QuantumTomography import Tomography

if __name__ == "__main__":
    given = np.load(sys.argv[1])
    started = time.perf_counter()
    matrix = Tomography(given["kets"].shape[1] // 2).StateTomography(
        given["kets"], given["counts"]
    )[0]
    np.savez(sys.argv[2], matrix=matrix, seconds=time.perf_counter() - started)
