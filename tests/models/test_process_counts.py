import json
from itertools import product

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3
from qiskit.quantum_info import Choi, DensityMatrix, Operator, SuperOp, process_fidelity
from qiskit_aer.noise import amplitude_damping_error

from benchmarks.problems import matrix_root, probabilities
from qiskit_projfgd import fit_process, read_measurements
from tests.files import forms

GATE = QuantumCircuit(2)
GATE.ry(0.4, 0), GATE.cy(0, 1), GATE.t(1)
CHANNEL = SuperOp(GATE).compose(SuperOp(amplitude_damping_error(0.1)), [0])
TRUTH = process_fidelity(CHANNEL, Operator(GATE))


def measured(states, rng, shots=1000, readout=None, keep=lambda state, basis: True):
    counts = {}
    for state in map("".join, product(states, repeat=2)):
        root = matrix_root(DensityMatrix.from_label(state).evolve(CHANNEL))
        for basis in filter(lambda b: keep(state, b), map("".join, product("XYZ", repeat=2))):
            tally = rng.multinomial(shots, probabilities(root, basis, readout))
            counts[state, basis] = {f"{i:02b}": int(n) for i, n in enumerate(tally) if n}
    return counts


@pytest.mark.parametrize("states", ["01+r", "01-l", "01+-rl"])
def test_four_or_six_preparations_give_the_channel(states, rng):
    readout = np.array([[[0.98, 0.05], [0.02, 0.95]], [[0.99, 0.02], [0.01, 0.98]]])
    fit = fit_process(measured(states, rng, readout=readout), target=GATE, readout=readout)
    found = fit.estimate("fidelity")
    assert abs(found.n - TRUTH) < 3 * found.s < 0.03
    assert fit.estimate("average_gate_fidelity").n == pytest.approx((4 * found.n + 1) / 5)
    assert fit.choi.is_cptp()
    assert np.allclose(Choi(fit.kraus).data, fit.choi.data)
    assert np.abs(fit.choi.data - Choi(CHANNEL).data).max() < 0.05


AXES = dict(zip("01+-rl", "ZZXXYY", strict=True))


@pytest.mark.parametrize(
    ("states", "keep"),
    [
        ("01+", lambda state, basis: True),
        ("01+-rl", lambda state, basis: basis == "".join(map(AXES.get, state))),
        ("01+-rl", lambda state, basis: AXES[state[0]] == AXES[state[1]]),
        ("01+r", lambda state, basis: basis[0] == basis[1]),
        ("0+r", lambda state, basis: True),
        ("01+-", lambda state, basis: True),
        ("01+-rl", lambda state, basis: state[0] == state[1]),
    ],
)
def test_a_design_with_gaps_gets_no_narrow_wrong_bar(states, keep, rng, quiet):
    fit = fit_process(measured(states, rng, 100_000, keep=keep), target=GATE)
    found = fit.estimate("fidelity")
    assert abs(found.n - TRUTH) < 3 * found.s
    assert "do not determine the channel" in str(fit.warnings)


@pytest.mark.parametrize("whole_inputs", [False, True])
def test_a_random_sample_of_the_circuits_keeps_a_narrow_bar(whole_inputs, rng):
    dropped = {"0-", "l1", "rl", "+r", "-l", "l-", "1l", "ll"}

    def keep(state, _):
        return state not in dropped if whole_inputs else rng.random() < 0.3

    found = fit_process(measured("01+-rl", rng, keep=keep), target=GATE).estimate("fidelity")
    assert abs(found.n - TRUTH) < 3 * found.s < 0.03


FORMS = {
    "long": lambda counts: forms.text(
        [["Preparation", "basis", "outcome", "count"]]
        + [[*key, outcome, n] for key, tally in counts.items() for outcome, n in tally.items()]
    ),
    "wide": lambda counts: forms.text(
        [["input", "basis", "00", "01", "10", "11"]]
        + [
            [f"|{s}>", b, *(t.get(o, 0) for o in ("00", "01", "10", "11"))]
            for (s, b), t in counts.items()
        ]
    ),
    "joined keys": lambda counts: forms.dumps({f"{s},{b}": t for (s, b), t in counts.items()}),
    "keys as text": lambda counts: forms.dumps({str(key): t for key, t in counts.items()}),
    "nested": lambda counts: forms.dumps(
        {"counts": {s: {b: t for (own, b), t in counts.items() if own == s} for s, _ in counts}}
    ),
    "records": lambda counts: forms.dumps(
        [{"prep": s, "basis": b, "counts": t} for (s, b), t in counts.items()]
    ),
    "items": lambda counts: forms.dumps(list(counts.items())),
    "printed": lambda counts: repr(counts).encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_file_reads_back(form, rng, tmp_path):
    counts = measured("01-r", rng)
    (path := tmp_path / "process").write_bytes(FORMS[form](counts))
    assert read_measurements(path, process=True) == counts
    flipped = read_measurements(path, process=True, basis_order="q0-left")
    assert flipped["r0", "ZX"] == counts["0r", "XZ"]
    with pytest.raises(ValueError, match="Cannot read"):
        read_measurements(path)


def test_the_command(command, rng, tmp_path):
    (tmp_path / "counts.csv").write_bytes(FORMS["long"](measured("01+r", rng)))
    (tmp_path / "gate.qasm").write_text(qasm3.dumps(GATE))
    arguments = "process", tmp_path / "counts.csv", "--target", tmp_path / "gate.qasm"
    status, report, _ = command(*arguments, "--output", tmp_path / "choi.npy", "--json")
    found = report["estimates"]["fidelity"]
    assert status == 0
    assert abs(found["value"] - TRUTH) < 3 * found["error"]
    assert Choi(np.load(tmp_path / "choi.npy")).is_cptp()
    assert "process fidelity" in command(*arguments)[1]
    assert "use the command process" in command("fit", tmp_path / "counts.csv")[2]
    (tmp_path / "state.json").write_text(json.dumps({"X": {"0": 1}}))
    assert "prepared state" in command("process", tmp_path / "state.json")[2]


@pytest.mark.parametrize(
    ("counts", "options", "kind", "message"),
    [
        ({"XZ": [1, 1, 1, 1]}, {}, TypeError, "preparation, basis"),
        ({("Zp", "X"): [1, 1]}, {}, ValueError, "Statevector label"),
        ({("0", "X"): [1, 1], ("00", "X"): [1, 1]}, {}, ValueError, "Statevector label"),
        ({("0", "X"): [0.5, 0.5]}, {}, ValueError, "Multiply it by the shots"),
        ({("0", "X"): [1, 1]}, {"target": GATE}, ValueError, "sizes"),
        ({("0", "X"): [1, 1]}, {"target": np.ones((2, 2))}, ValueError, "unitary"),
        ({("0" * 40, "X" * 40): {"0" * 40: 1}}, {}, MemoryError, "fewer qubits"),
    ],
)
def test_bad_input_is_refused(counts, options, kind, message):
    with pytest.raises(kind, match=message):
        fit_process(counts, **options)
