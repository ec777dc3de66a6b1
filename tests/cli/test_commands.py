import json
import subprocess
import sys

import numpy as np
import pytest
from qiskit import qasm2, qasm3, qpy
from qiskit.quantum_info import Statevector

from benchmarks.problems import sample_counts, su2_circuit, uniform_bases
from qiskit_projfgd import LowRankState, pauli_expectations, sample_bases
from tests.files.forms import respelled


@pytest.fixture
def circuit(rng):
    return su2_circuit(3, rng)


@pytest.fixture
def measure(circuit, rng, tmp_path, monkeypatch):
    """Write counts.json and target.qasm into the working folder."""
    monkeypatch.chdir(tmp_path)
    qasm2.dump(circuit, "target.qasm")

    def measure(readout=None, **spelling):
        factor = Statevector(circuit).data[:, None]
        rows = sample_counts(factor, uniform_bases(3, 27, rng), 4000, rng, readout)
        counts = {b: {f"{i:03b}": int(n) for i, n in enumerate(row)} for b, row in rows.items()}
        (tmp_path / "counts.json").write_text(json.dumps(respelled(counts, **spelling)))
        return counts

    return measure


def test_every_form_of_target_gives_one_fidelity(measure, circuit, command, tmp_path):
    measure()
    vector, measured = Statevector(circuit).data, circuit.measure_all(inplace=False)
    pairs = np.column_stack([vector.real, vector.imag])
    (tmp_path / "three.qasm").write_text(qasm3.dumps(measured))
    (tmp_path / "pairs.json").write_text(json.dumps(pairs.tolist()))
    with (tmp_path / "circuit.qpy").open("wb") as file:
        qpy.dump(measured, file)
    np.save("vector.npy", vector)
    np.savetxt("complex.txt", vector)
    np.savetxt("pairs.csv", pairs, delimiter=",")
    LowRankState(vector).save("state")
    fidelities = [
        command("fit", "counts.json", "--target", path, "--json")[1]["fidelity"]
        for path in tmp_path.iterdir()
        if path.name != "counts.json"
    ]
    assert fidelities == pytest.approx([fidelities[0]] * 8, abs=1e-9)
    assert fidelities[0] > 0.995


def test_outputs_are_the_state_and_a_picture(measure, circuit, command, tmp_path):
    measure()
    status, text, errors = command("fit", "counts.json", "--output", "out", "--plot", "fit.png")
    assert (status, errors) == (0, "")
    assert "purity" in text
    assert LowRankState.load("out").fidelity(circuit) > 0.995
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_readout_matrices_enter_the_model(measure, command, tmp_path):
    readout = [[[1 - a, b], [a, 1 - b]] for a, b in ((0.02, 0.1), (0.08, 0.01), (0.0, 0.05))]
    measure(np.array(readout))
    (tmp_path / "readout.json").write_text(json.dumps(readout))
    fit = ("fit", "counts.json", "--target", "target.qasm", "--json")
    assert command(*fit)[1]["fitted_fidelity"] < 0.9
    assert command(*fit, "--readout", "readout.json")[1]["fidelity"] > 0.99


@pytest.mark.parametrize(
    ("reversed_parts", "flags"),
    [
        (["label"], "--basis-order q0-left"),
        (["outcome"], "--bit-order q0-left"),
        (["label", "outcome"], "--basis-order q0-left --bit-order q0-left"),
    ],
)
def test_another_order_is_named_and_not_applied(measure, command, reversed_parts, flags):
    measure(**dict.fromkeys(reversed_parts, lambda text: text[::-1]))
    fit = ("fit", "counts.json", "--target", "target.qasm", "--json")
    _, report, errors = command(*fit)
    assert report["fidelity"] < 0.9
    assert f"with {flags}." in errors
    _, report, errors = command(*fit, *flags.split())
    assert report["fidelity"] > 0.995
    assert errors == ""


def test_opposite_orders_show_without_a_target(measure, command):
    measure(label=lambda text: text[::-1])
    assert "--basis-order q0-left" in command("fit", "counts.json")[2]


def test_reversed_paulis_are_named(measure, command, tmp_path):
    paulis, values, _ = pauli_expectations(measure())
    turned = {pauli[::-1]: value for pauli, value in zip(paulis, values, strict=True)}
    (tmp_path / "values.json").write_text(json.dumps(turned))
    assert (
        "with --basis-order q0-left." in command("fit", "values.json", "--target", "target.qasm")[2]
    )


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--rank 9", "from 1 to 8"),
        ("--target missing.qasm", "no such file"),
        ("--target counts.json", "amplitudes"),
        ("--readout target.qasm", "2x2"),
        ("--plot picture.doc", ".png"),
        ("--plot nowhere/picture.png", "create the folder"),
        ("--output counts.json", "already an input"),
    ],
)
def test_a_failure_is_one_line_and_leaves_files_whole(measure, command, tmp_path, flags, words):
    measure()
    (tmp_path / "out").write_text("earlier")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    status, text, errors = command("fit", "counts.json", "--output", "out", *flags.split())
    assert (status, text, errors.count("\n")) == (1, "", 1)
    assert words in errors
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_bases_for_a_number_or_a_circuit(measure, circuit, command):
    assert command("bases", 6, "--seed", 3)[1].split() == sample_bases(6, 150, seed=3)
    listed = command("bases", "target.qasm", "--count", 9, "--seed", 3, "--basis-order", "q0-left")
    expected = sample_bases(3, 9, target=circuit, seed=3)
    assert listed[1].split() == [basis[::-1] for basis in expected]
    assert command("bases", 10**9)[0] == 1


def test_demo(command):
    report = command("demo", "--qubits", 5, "--seed", 1, "--json")[1]
    assert report["circuits"] == 125
    assert report["fidelity"] > 0.99


def test_help_does_not_import_qiskit():
    program = "import qiskit_projfgd_launcher as q; q.main(['fit', '--help'])"
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-c", program],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "--bit-order" in run.stdout
    assert "numpy" not in run.stderr
