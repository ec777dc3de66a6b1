"""Which column holds what, and that no row of data is dropped."""

import json
from itertools import product

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2
from qiskit.quantum_info import Statevector

from benchmarks.problems import sample_counts, uniform_bases
from qiskit_projfgd import read_measurements
from tests.files import forms

COUNTS = {"X": {"0": 70, "1": 30}, "Y": {"0": 40, "1": 60}, "Z": {"0": 95, "1": 5}}
ROWS = forms.long_rows(COUNTS)[1:]
SHOTS = [[basis, outcome] for basis, outcome, count in ROWS for _ in range(count)]


@pytest.fixture
def saved(tmp_path):
    def save(rows):
        (path := tmp_path / "table.csv").write_bytes(forms.text(rows))
        return path

    return save


@pytest.mark.parametrize("name", ["qubit_freq", "cx_count", "sample", "state", "frequency", "p"])
def test_a_column_with_a_like_name_changes_nothing(name, saved):
    table = [[name, "basis", "outcome", "count"], *([7, *row] for row in ROWS)]
    assert read_measurements(saved(table)) == COUNTS


def test_probabilities_are_not_displaced_by_a_name_that_resembles_a_count(saved):
    rows = [[basis, outcome, count / 100, 100, 5100] for basis, outcome, count in ROWS]
    header = ["basis", "outcome", "probability", "shots"]
    assert read_measurements(saved([[*header, "qubit_freq"], *rows])) == COUNTS
    with pytest.raises(ValueError, match="'N' and 'probability'"):
        read_measurements(saved([[*header, "N"], *rows]))


def test_a_note_does_not_multiply_single_shots(saved):
    rows = [[*shot, 12] for shot in SHOTS]
    assert read_measurements(saved([["basis", "outcome", "cx_count"], *rows])) == COUNTS
    for vague in "n", "frequency", "shots":
        with pytest.raises(ValueError, match=f"'{vague}' could hold the counts"):
            read_measurements(saved([["basis", "outcome", vague], *rows]))


@pytest.mark.parametrize(
    ("heading", "by", "labels", "points"),
    [
        ("run", "run", ["#1", "ref", "#2", "sum", "Total"], None),
        ("run", "run", ["#1", "#2"], None),
        ("frequency", "frequency", ["4.9", "5.0"], None),
        ("state", "state", ["01", "1"], None),
        ("axis", "axis", ["X", "Y"], None),
        ("THETA", "theta", ["1", "2", "1.0"], ["1", "2"]),
    ],
)
@pytest.mark.parametrize("as_json", [False, True])
def test_every_point_of_a_sweep_is_fitted(heading, by, labels, points, as_json, saved, command):
    header = [heading, "basis", "outcome", "count"]
    rows = [[label, *row] for label in labels for row in ROWS]
    path = saved([header, *rows])
    if as_json:
        path.write_text(json.dumps([dict(zip(header, row, strict=True)) for row in rows]))
    status, report, errors = command("fit", path, "--by", by, "--estimate", "Z", "--json")
    assert status == 0, errors
    assert [row["point"] for row in report["table"]] == (points or labels)
    assert [row["value"] for row in report["table"]] == pytest.approx([0.9] * len(report["table"]))
    assert read_measurements(path, select={by: labels[1]}) == COUNTS


def test_a_record_without_the_key_of_its_point_is_refused(tmp_path, command):
    records = [{"basis": basis, "counts": counts, "t": 1} for basis, counts in COUNTS.items()]
    (path := tmp_path / "sweep.json").write_text(
        json.dumps([*records, {"basis": "X", "counts": {"0": 5}}])
    )
    status, _, errors = command("fit", path, "--by", "t")
    assert status == 1
    assert "entry 4" in errors


def test_a_control_character_in_a_label_reaches_no_figure_or_terminal(saved, command, tmp_path):
    rows = [[label, *row] for label in ("a\x1b[2Jb", "c\x07") for row in ROWS]
    path = saved([["r\x01n", "basis", "outcome", "count"], *rows])
    status, out, errors = command("fit", path, "--by", "r\x01n", "--plot", tmp_path / "a.svg")
    assert status == 0
    assert not {"\x1b", "\x07", "\x01"} & set(
        out + errors + (tmp_path / "a.svg").read_text("utf-8")
    )


@pytest.fixture
def gate(tmp_path):
    circuit = QuantumCircuit(2)
    circuit.rx(0.9, 0)
    circuit.cy(0, 1)
    circuit.ry(2.0, 1)
    qasm2.dump(circuit, tmp_path / "gate.qasm")
    return circuit, tmp_path / "gate.qasm"


@pytest.mark.parametrize(("labels", "bits"), [(1, 1), (-1, -1), (1, -1)])
def test_a_sweep_and_a_process_check_the_order_of_the_qubits(
    labels, bits, gate, saved, command, rng
):
    rows = []
    for state in map("".join, product("01+r", repeat=2)):
        vector = Statevector.from_label(state).evolve(gate[0]).data[:, None]
        for basis, counts in sample_counts(vector, uniform_bases(2, 9, rng), 500, rng).items():
            for outcome in np.flatnonzero(counts):
                rows.append(
                    [state[::labels], basis[::labels], f"{outcome:02b}"[::bits], counts[outcome]]
                )
    header = ["preparation", "basis", "outcome", "count"]
    process = command("process", saved([header, *rows]), "--target", gate[1])[2]
    point = [row for row in rows if row[0] == "00"]
    sweep = command("fit", saved([header, *point]), "--by", "preparation", "--target", gate[1])[2]
    assert ("-order q0-left" in process) == ("-order q0-left" in sweep) == (bits == -1)
