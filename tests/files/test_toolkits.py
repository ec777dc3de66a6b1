"""Qiskit's own results, other toolkits' files, and files that hold several states."""

import base64
import io
import json
import pickle
import zlib
from collections import Counter

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import BitArray, StatevectorSampler
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import RuntimeEncoder

from benchmarks.problems import random_state, sample_counts, su2_circuit, uniform_bases
from qiskit_projfgd import StateTomography, fit_counts, pauli_expectations, read_measurements
from qiskit_projfgd.files.forms import context as packed


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        content = (
            content if isinstance(content, str | bytes) else json.dumps(content, cls=RuntimeEncoder)
        )
        (path := tmp_path / "data").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return read_measurements(path, **options)

    return read


def counts_of(state, rng, shots=400, bases=None):
    width = len(state).bit_length() - 1
    found = sample_counts(state, bases or uniform_bases(width, min(3**width, 60), rng), shots, rng)
    return {
        b: {f"{k:0{width}b}": int(n) for k, n in enumerate(row) if n} for b, row in found.items()
    }


def shots_of(counts):
    return [(b, key) for b, row in counts.items() for key, n in row.items() for _ in range(n)]


def table(header, rows):
    return "\n".join(",".join(map(str, row)) for row in [header.split(","), *rows])


def saved(save, *arrays, **named):
    save(file := io.BytesIO(), *arrays, **named)
    return file.getvalue()


KEYS = [f"{k:03b}" for k in range(8)]
GROUPED = {
    "long": lambda sets: table(
        "theta,basis,outcome,count",
        [(t, b, *cell) for t, c in sets for b in c for cell in c[b].items()],
    ),
    "wide": lambda sets: table(
        "basis," + ",".join(KEYS) + ",theta",
        [(b, *(c[b].get(k, 0) for k in KEYS), t) for t, c in sets for b in c],
    ),
    "transposed": lambda sets: table(
        "theta,outcome," + ",".join(order := list(sets[0][1])),
        [(t, k, *(c[b].get(k, 0) for b in order)) for t, c in sets for k in KEYS],
    ),
    "shots": lambda sets: table(
        "theta,basis,outcome", [(t, *shot) for t, c in sets for shot in shots_of(c)]
    ),
    "records": lambda sets: [
        {"basis": b, "counts": c[b], "metadata": {"theta": t}} for t, c in sets for b in c
    ],
    "runs": lambda sets: {"runs": [{"theta": t, "counts": c} for t, c in sets]},
    "maps": lambda sets: [{"theta": t, **c} for t, c in sets],
    "lists": lambda sets: {
        "bases": [b for _, c in sets for b in c],
        "counts": [c[b] for _, c in sets for b in c],
        "theta": [t for t, c in sets for _ in c],
    },
}


@pytest.mark.parametrize("form", GROUPED)
def test_different_states_stop_and_repeats_add_up(read, rng, form):
    state = random_state(3, rng)
    first, again, other = (
        counts_of(s, rng) for s in (state, state, state + 0.5 * random_state(3, rng))
    )
    sweep = GROUPED[form]([(0.0, first), (0.5, other)])
    with pytest.raises(ValueError, match=r"'theta'.*'0.0', '0.5'.*--select NAME=VALUE"):
        read(sweep)
    assert read(sweep, select="theta=0") == first
    assert read(sweep, select={"theta": 0.5}) == other
    with pytest.raises(ValueError, match=r"values are '0.0', '0.5'"):
        read(sweep, select="theta=2")
    added = read(GROUPED[form]([(0, first), (1, again)]))
    assert added == {b: Counter(first[b]) + Counter(again[b]) for b in first}


@pytest.mark.parametrize("qubits", [1, 4, 9])
@pytest.mark.untraced
def test_groups_are_compared_at_any_width_and_in_other_bases(read, rng, qubits):
    for _ in range(8):
        state = np.eye(2**qubits, 1) if rng.random() < 0.3 else random_state(qubits, rng)
        assert read(GROUPED["long"]([(t, counts_of(state, rng)) for t in range(3)]))
    with pytest.raises(ValueError, match="theta"):
        read(GROUPED["long"]([(0, counts_of(state, rng)), (1, counts_of(np.roll(state, 1), rng))]))


def test_columns_that_describe_each_row_split_nothing(read, rng):
    counts = counts_of(random_state(3, rng), rng)
    cells = [(b, key, n) for b in counts for key, n in counts[b].items()]
    rows = [
        (i, *cell, cell[1].count("1") % 2, cell[2] / 400, f"c{cell[0]}")
        for i, cell in enumerate(cells)
    ]
    assert read(table("row,basis,outcome,count,parity,share,circuit", rows)) == counts


@pytest.mark.parametrize("column", ["theta", "state"])
@pytest.mark.parametrize("errors", [True, False])
def test_values_of_different_states_stop(read, rng, column, errors):
    def text(states):
        sets = [pauli_expectations(counts_of(state, rng)) for state in states]
        rows = [
            (name, *row)[: 3 + errors]
            for name, s in zip("ab", sets, strict=True)
            for row in zip(*s, strict=True)
        ]
        return table(f"{column},pauli,value" + ",stderr" * errors, rows)

    assert len(read(text([random_state(3, rng)] * 2)).values) == 126
    with pytest.raises(ValueError, match=column):
        read(sweep := text([random_state(3, rng), random_state(3, rng)]))
    assert len(read(sweep, select=f"{column}=b").values) == 63


def shadow(counts):
    shots = shots_of(counts)
    bits = [[int(bit) for bit in key[::-1]] for _, key in shots]
    return np.array([bits, [["XYZ".index(letter) for letter in basis[::-1]] for basis, _ in shots]])


def integers(row):
    return [int(key, 2) for key, n in row.items() for _ in range(n)]


SINGLE = {
    "qubit columns": lambda c: table("0,1,2,basis", [(*key[::-1], b) for b, key in shots_of(c)]),
    "named columns": lambda c: table(
        "shot,basis,q2,q0,q1", [(i, b, k[0], k[2], k[1]) for i, (b, k) in enumerate(shots_of(c))]
    ),
    "savetxt": lambda c: table(
        "0,1,2,basis", [(*(f"{int(x):e}" for x in k[::-1]), b) for b, k in shots_of(c)]
    ),
    "signs": lambda c: table(
        "basis,q0,q1,q2", [(b, *(1 - 2 * int(x) for x in k[::-1])) for b, k in shots_of(c)]
    ),
    "memory": lambda c: [{"basis": b, "memory": integers(c[b])} for b in c],
    "stated shots": lambda c: {"shots": 8, "data": {b: integers(c[b]) for b in c}},
    "longer lists": lambda c: {b: integers(c[b]) * 2 for b in c},
    "shadow": lambda c: saved(np.savez, bits=shadow(c)[0], recipes=shadow(c)[1]),
    "shadow array": lambda c: saved(np.save, shadow(c)),
    "shadow JSON": lambda c: dict(zip(["bits", "recipes"], shadow(c).tolist(), strict=True)),
    "measurement_counts": lambda c: [{"basis": b, "measurement_counts": c[b]} for b in c],
    "printed": repr,
    "printed with types": lambda c: (
        "counts = "
        + repr({b: Counter({np.str_(k): np.int64(n) for k, n in c[b].items()}) for b in c})
    ),
    "bit arrays": lambda c: {b: BitArray.from_counts(c[b], 3) for b in c},
}


@pytest.mark.parametrize("form", SINGLE)
def test_eight_shots_of_three_qubits_read_back(read, rng, form):
    counts = counts_of(random_state(3, rng), rng, 8)
    times = 1 + (form == "longer lists")
    assert read(SINGLE[form](counts)) == {
        b: {k: times * n for k, n in counts[b].items()} for b in counts
    }


def test_a_bare_list_that_could_be_either_asks(read, rng):
    counts = counts_of(random_state(3, rng), rng, 8)
    with pytest.raises(ValueError, match=r"--outcomes counts\|shots"):
        read(lists := {b: integers(counts[b]) for b in counts})
    assert read(lists, outcomes="shots") == counts
    assert read(lists, outcomes="counts")["XYZ"].tolist() == lists["XYZ"]


@pytest.mark.parametrize(
    ("content", "error"),
    [
        ({"shots": 6400, "expectations": {"XZ": 0.6}}, 0.01),
        ({"shots": {"XZ": 6400}, "data": [{"pauli": "XZ", "value": 0.6}]}, 0.01),
        ({"paulis": ["XZ"], "values": [0.6], "stderr": 0.03}, 0.03),
        ({"paulis": ["XZ"], "values": [0.6], "variances": [4e-4]}, 0.02),
        ("pauli,value,variance\nXZ,0.6,0.0004", 0.02),
        ("pauli,value,variance,shots\nXZ,0.6,0.64,6400", 0.01),
        ({"X(1) @ Z(0)": 0.6, "std": 0.03}, 0.03),
        ({"PauliZ(wires=[0]) @ PauliX(wires=[1])": 0.6, "std": 0.03}, 0.03),
    ],
)
def test_uncertainties_are_kept(read, content, error):
    found = read(content)
    assert (found.paulis, found.stderr[0]) == (["XZ"], pytest.approx(error, rel=0.01))


@pytest.mark.parametrize("labelled", [True, False])
@pytest.mark.parametrize("kind", ["sampler", "backend"])
def test_qiskits_results_live_and_saved(read, rng, kind, labelled, command, tmp_path):
    circuit = su2_circuit(3, rng)
    if labelled:
        circuit.add_register(ClassicalRegister(2))
    circuits = [c.decompose(reps=3) for c in StateTomography(circuit).circuits()]
    bases = ["".join("ZXY"[i] for i in c.metadata["m_idx"][::-1]) for c in circuits]
    for each in () if labelled else circuits:
        each.metadata = {}
    runner = StatevectorSampler(seed=rng) if kind == "sampler" else AerSimulator()
    result, given = runner.run(circuits, shots=500).result(), None if labelled else bases
    document = result if kind == "sampler" else result.to_dict()
    live = fit_counts(result, bases=given, target=Statevector(circuit))
    assert live.fitted_fidelity > 0.98
    assert fit_counts(read(document, bases=given)).state == live.state
    if not labelled:
        with pytest.raises(ValueError, match="--bases"):
            read(document)
        (tmp_path / "bases").write_text("\n".join(bases))
        assert command("fit", tmp_path / "data", "--bases", tmp_path / "bases")[0] == 0


def test_a_swept_pub_is_not_added_up():
    circuits = []
    for basis in "XZ":
        (circuit := QuantumCircuit(1, metadata={"basis": basis})).ry(Parameter("a"), 0)
        circuit.ry(-np.pi / 2 * (basis == "X"), 0)
        circuit.measure_all()
        circuits.append((circuit, [[0.0], [1.5]]))
    with pytest.raises(ValueError, match="several states"):
        fit_counts(StatevectorSampler().run(circuits).result())


def test_a_list_of_counts_takes_its_bases_in_order(read, rng):
    counts = counts_of(random_state(2, rng), rng)
    assert read(list(counts.values()), bases=list(counts)) == counts
    with pytest.raises(ValueError, match="each of its 9 histograms"):
        read(list(counts.values()), bases=["XX"])


def bit_array(data):
    array = {"__type__": "ndarray", "__value__": base64.b64encode(zlib.compress(data)).decode()}
    return {"__type__": "BitArray", "__value__": {"array": array, "num_bits": 1}}


def test_packed_arrays_stay_within_the_limit_together(read, monkeypatch):
    monkeypatch.setattr(packed, "MAX_UNPACKED_BYTES", 1 << 20)
    shots = bit_array(saved(np.save, np.zeros((600_000, 1), np.uint8)))
    assert read({"Z": shots}) == {"Z": {"0": 600_000}}
    with pytest.raises(ValueError, match="limit of 1 MiB"):
        read({"Z": shots, "X": shots})


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ({"Z": bit_array(saved(np.save, np.array([print])))}, "damaged"),
        ({"Z": bit_array(saved(np.save, np.zeros((99, 1), np.uint8))[:-9])}, "damaged"),
        ({"__type__": "PrimitiveResult", "__value__": {}}, "incomplete"),
        ("{'XZ': print('ran')}", "not plain data"),
        (pickle.dumps({"X": 1}), "pickle"),
        ("XZ:\n  '00': 5\n  '01': 7\n", "YAML"),
        ("setting,counts\nHH,5\nHV,7\nDR,3\n", "polarisation"),
        ({"XZ": {"00": 5, "02": 1}}, "leakage"),
        (
            {"braketSchemaHeader": {}, "measurements": [[0, 1]], "measuredQubits": [0, 1]},
            "a vendor's own JSON",
        ),
        (
            {"cirq_type": "ResultDict", "records": {"z": {"packed_digits": "ab"}}},
            "must be a bitstring",
        ),
        ("?,1,2,basis\n" + "0,1,1,XYZ\n" * 9, "single shots"),
        ({"bits": [[0, 2]], "recipes": [[0, 1]]}, "bits must"),
    ],
    ids=lambda item: item if isinstance(item, str) and len(item) < 20 else "",
)
def test_what_is_not_read_is_named(read, capsys, content, words):
    with pytest.raises(ValueError, match=words):
        read(content)
    assert not capsys.readouterr().out
