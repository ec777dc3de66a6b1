"""Gate set tomography of one pair, run by the Python of an environment that has pyGSTi.

It reads the true errors as JSON, and prints the shots, the CZ's infidelity and ZZ angle, and the
seconds of the fit.
"""

import json
import sys
import time

import numpy as np
import pygsti
from pygsti.modelpacks import smq2Q_XYCPHASE as pack
from scipy.linalg import logm

# Shorter sequences fit sooner, but miss the errors by several times more.
SHOTS, LONGEST = 100, 16
CZ = ("Gcphase", 0, 1)


def main() -> None:
    errors = {name: np.array(matrix) for name, matrix in json.load(sys.stdin).items()}
    ideal, truth = pack.target_model("full TP"), pack.target_model("full TP")
    for label, gate in ideal.operations.items():
        name = "cz" if label == CZ else f"pulse {label.sslbls[0]}"
        truth.operations[label] = errors[name] @ gate.to_dense()
    design = pack.create_gst_experiment_design(LONGEST, fpr=True)
    circuits = design.all_circuits_needing_data
    counts = pygsti.data.simulate_data(truth, circuits, SHOTS, seed=1)
    started = time.perf_counter()
    protocol = pygsti.protocols.GateSetTomography(ideal.copy(), verbosity=0)
    results = protocol.run(
        pygsti.protocols.ProtocolData(design, counts), disable_checkpointing=True
    )
    seconds = time.perf_counter() - started
    fitted = results.estimates["GateSetTomography"].models["stdgaugeopt"].operations[CZ]
    error = fitted.to_dense() @ ideal.operations[CZ].to_dense().T
    turn = np.diag(np.exp(-0.5j * 1e-3 * np.array([1, -1, -1, 1])))
    generator = logm(pygsti.tools.unitary_to_pauligate(turn)).real / 1e-3
    angle = np.sum(logm(error).real * generator) / np.sum(generator**2)
    print(json.dumps([SHOTS * len(circuits), 0.8 * (1 - np.trace(error) / 16), angle, seconds]))


if __name__ == "__main__":
    main()
