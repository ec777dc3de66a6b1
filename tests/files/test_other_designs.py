"""Data as other people measure and keep them."""

import json
from itertools import product

import numpy as np
import pytest
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.quantum_info import random_unitary
from qiskit_ibm_runtime import RuntimeEncoder
from qiskit_ibm_runtime.results.quantum_program import QuantumProgramResult

from benchmarks.noisy_chains import cluster
from benchmarks.noisy_lattices import NoisyClifford, as_counts, graph_state, heavy_hex
from benchmarks.problems import ghz_circuit, probabilities, random_state
from qiskit_projfgd import TomographyWarning, fit_counts, read_measurements

BASES = ["".join(letters) for letters in product("XYZ", repeat=2)]
STATE = random_state(2, np.random.default_rng(3))
READOUT = np.array([[[0.97, 0.12], [0.03, 0.88]], [[0.92, 0.04], [0.08, 0.96]]])


def shots_of(chances, shape, rng):
    """Booleans with qubit 0 first."""
    return (rng.choice(4, shape, p=chances)[..., None] >> np.arange(2) & 1).astype(bool)


@pytest.fixture
def bits(rng):
    """The axes are the basis, the randomisation, the shot and the qubit."""
    return np.array([shots_of(probabilities(STATE, basis), (8, 250), rng) for basis in BASES])


def assert_is_the_state(counts, **options):
    found = fit_counts(counts, target=STATE[:, 0], **options).estimate("fidelity")
    assert 1 - found.n < 3 * found.s < 0.05


def saved(tmp_path, document, **options):
    (path := tmp_path / "data.json").write_text(json.dumps(document, **options))
    return path


def two_settings(circuit):
    width = circuit.num_qubits
    if circuit.count_ops().get("cx"):
        return ["X" * width, "Z" * width]
    sides = {0: 0}
    for _ in range(width):
        for step in (step for step in circuit.data if step.name == "cz"):
            a, b = (circuit.find_bit(qubit).index for qubit in step.qubits)
            sides |= {b: 1 - sides[a]} if a in sides else {a: 1 - sides[b]} if b in sides else {}
    return ["".join("XZ"[sides[q] ^ side] for q in reversed(range(width))) for side in (0, 1)]


@pytest.mark.parametrize(
    "circuit", [cluster(8), cluster(24), ghz_circuit(40), graph_state(heavy_hex(3))], ids=len
)
def test_two_settings_bound_a_stabiliser_state_at_any_width(circuit, rng):
    truth = NoisyClifford(circuit, 0.2 / circuit.num_qubits)
    with pytest.warns(TomographyWarning) as caught:
        fit = fit_counts(truth.counts(two_settings(circuit), 20_000, rng), target=circuit)
    found = fit.estimate("fidelity")
    assert fit.fidelity_method == "bound"
    assert abs(found.n - truth.fidelity) < found.s < 0.08
    assert any("bound" in str(warning.message) for warning in caught)
    assert fit.estimate("purity").s > 0.2


def test_two_settings_that_prove_nothing_are_refused():
    counts = {"X" * 30: {"0" * 30: 50}, "Z" * 30: {"0" * 30: 50}}
    for target in None, cluster(30):
        with pytest.raises(ValueError, match="measured along three axes"):
            fit_counts(counts, target=target)


@pytest.mark.parametrize("layout", ["an item for each basis", "bases first", "bases second"])
def test_an_executors_flips_are_undone(layout, bits, rng, tmp_path):
    flips = rng.random((9, 8, 1, 2)) < 0.5
    arrays = {"meas": bits ^ flips, "measurement_flips.meas": flips}
    items = {
        "an item for each basis": [{k: v[i] for k, v in arrays.items()} for i in range(9)],
        "bases first": [arrays],
        "bases second": [{name: array.swapaxes(0, 1) for name, array in arrays.items()}],
    }[layout]
    assert_is_the_state(QuantumProgramResult(items), bases=BASES)
    assert_is_the_state(read_measurements(saved(tmp_path, items, cls=RuntimeEncoder), bases=BASES))
    if len(items) == 1:
        np.savez(tmp_path / "item.npz", **items[0])
        assert_is_the_state(read_measurements(tmp_path / "item.npz", bases=BASES))


@pytest.mark.parametrize(
    ("item", "bases", "message"),
    [
        ({"meas": np.zeros((9, 5, 2), bool)}, None, "does not name its bases"),
        ({"meas": np.zeros((9, 9, 5, 2), bool)}, BASES, "Exactly one"),
        ({"meas": np.zeros((4, 5, 2), bool)}, BASES, "Exactly one"),
        (
            {"meas": np.zeros((9, 5, 2), bool), "pauli_signs": np.zeros((9, 1), bool)},
            BASES,
            "weights",
        ),
        (
            {"a": np.zeros((9, 5, 2), bool), "measurement_flips.b": np.zeros(2, bool)},
            BASES,
            "lacks",
        ),
    ],
)
def test_an_executors_result_that_is_not_clear_is_refused(item, bases, message):
    with pytest.raises(ValueError, match=message):
        fit_counts(QuantumProgramResult([item]), bases=bases)


def test_a_bit_array_may_have_the_basis_as_its_first_axis(bits, tmp_path):
    for shaped in bits, bits.reshape(9, -1, 2):
        shots = BitArray.from_bool_array(shaped, "little")
        assert_is_the_state(shots, bases=BASES)
        assert_is_the_state(
            read_measurements(saved(tmp_path, shots, cls=RuntimeEncoder), bases=BASES)
        )


def test_a_second_register_is_named_and_can_be_left_out(bits, tmp_path):
    def pub(own):
        shots = BitArray.from_bool_array(own.reshape(-1, 2), "little")
        return SamplerPubResult(DataBin(flag=shots.slice_bits([0]), meas=shots))

    result = PrimitiveResult(list(map(pub, bits)))
    path = saved(tmp_path, list(result), cls=RuntimeEncoder)
    for read in (
        lambda: fit_counts(result, bases=BASES),
        lambda: read_measurements(path, bases=BASES),
    ):
        with pytest.raises(ValueError, match=r"registers 'flag' of 1 bit.*'meas' of 2"):
            read()
    assert_is_the_state(read_measurements(path, bases=BASES, select="meas"))


@pytest.mark.parametrize("letters", ["XYZ", "ZXY"])
@pytest.mark.parametrize("form", ["lists", "mappings", "basis first", "apart"])
def test_numbered_bases_are_read_only_with_their_meaning(letters, form, bits, tmp_path):
    counts = [as_counts(own.reshape(-1, 2)) for own in bits]
    numbers = [[letters.index(letter) for letter in basis[::-1]] for basis in BASES]
    mappings = [{"12": second, "3": first} for first, second in numbers]
    document = {
        "lists": list(zip(counts, numbers, strict=True)),
        "mappings": list(zip(counts, mappings, strict=True)),
        "basis first": list(zip(numbers, counts, strict=True)),
        "apart": {"counts": counts, "random_basis": dict(enumerate(mappings))},
    }[form]
    path = saved(tmp_path, document)
    with pytest.raises(ValueError, match="--basis-numbers XYZ"):
        read_measurements(path)
    assert read_measurements(path, basis_numbers=letters) == dict(zip(BASES, counts, strict=True))
    with pytest.raises(ValueError, match="numbers for its bases"):
        fit_counts(counts, bases=numbers)


@pytest.mark.parametrize("lowest", [0, 1])
def test_randommeas_files_bring_their_unitaries(lowest, rng, tmp_path, command):
    unitaries = np.array([[random_unitary(2, rng).data for _ in range(2)] for _ in range(100)])
    chances = [np.abs(np.kron(second, first) @ STATE[:, 0]) ** 2 for first, second in unitaries]
    results = np.array([shots_of(own, 300, rng) for own in chances]) + lowest
    path = tmp_path / "group.npz"
    np.savez(path, N=2, measurement_results=results, measurement_settings=unitaries)
    assert_is_the_state(read_measurements(path))
    np.save(tmp_path / "target.npy", STATE[:, 0])
    assert command("fit", path, "--target", tmp_path / "target.npy", "--json")[1]["fidelity"] > 0.99
    np.savez(path, measurement_results=np.ones_like(results), measurement_settings=unitaries)
    with pytest.raises(ValueError, match="count from 0 or from 1"):
        read_measurements(path)


def test_an_mthree_calibration_is_matched_to_the_qubits(rng, tmp_path, command):
    counts = {b: rng.multinomial(20_000, probabilities(STATE, b, READOUT)).tolist() for b in BASES}
    np.save(target := tmp_path / "target.npy", STATE[:, 0])
    first, second = READOUT.tolist()

    def run(cals, *flags, shots=10**6):
        (path := tmp_path / "cals.json").write_text(json.dumps({"shots": shots, "cals": cals}))
        arguments = saved(tmp_path, counts), "--target", target, "--readout", path, "--json"
        return command("fit", *arguments, *flags)

    assert run([first, second, None])[1]["fidelity"] > 0.99
    _, report, errors = run([None, first, None, second])
    assert report["fidelity"] > 0.99
    assert "physical qubits [1, 3]" in errors
    _, report, errors = run([second, None, first, second], "--readout-qubits", "2,0")
    assert report["fidelity"] > 0.99
    assert "physical qubits" not in errors
    assert "--readout-qubits" in run([second, None, first, second])[2]
    assert "1 was not calibrated" in run([first, None, second], "--readout-qubits", "0,1")[2]
    bars = [run([first, second], shots=n)[1]["fidelity_to_report"]["error"] for n in (200, 10**6)]
    assert bars[0] > 3 * bars[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("## Columns = 0 count, 1 count\n\n{}@(0)  9 1\nGxpi2:0@(0)  5 5\n", "What is read"),
        ("[" * 65 + "]" * 65, "JSON is nested 65 levels"),
        ('{"a":' * 70 + "1" + "}" * 70, "JSON is nested 70 levels"),
        ('{"X": {"0": 1}, "done": true,}', "JSON breaks at line 1"),
        ("{'XZ': {'00': 100, '01': 20, '10': 30, '11'", "printed Python that is cut off"),
    ],
)
def test_a_message_says_what_was_found(text, message, tmp_path):
    (tmp_path / "data").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_measurements(tmp_path / "data")


def test_a_write_protected_file_is_kept(tmp_path, quiet):
    state = fit_counts({"X": [5, 5], "Y": [5, 5], "Z": [90, 10]}, rank=1).state
    (path := tmp_path / "kept.npz").write_text("precious")
    path.chmod(0o444)
    with pytest.raises(PermissionError, match="write-protected"):
        state.save(path)
    assert path.read_text() == "precious"


def test_control_characters_in_a_name_do_not_reach_the_terminal(command, tmp_path):
    status, _, errors = command("fit", tmp_path / "\x1b[2Jgone.json")
    assert status == 1
    assert "\x1b" not in errors
    assert "gone.json" in errors
