"""Large tables, and tables in which one cell has been changed."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.problems import probabilities, random_state
from qiskit_projfgd import Expectations, pauli_expectations, read_measurements
from tests.files import forms

STATE = random_state(2, np.random.default_rng(1))
BASES = ["".join(letters) for letters in product("XYZ", repeat=2)]
SHOTS = [
    (basis, f"{outcome:02b}")
    for basis in BASES
    for outcome in np.random.default_rng(2).choice(4, 120, p=probabilities(STATE, basis))
]
COUNTS = {
    b: {o: SHOTS.count((b, o)) for o in sorted({o for x, o in SHOTS if x == b})} for b in BASES
}
TABLES = {
    "long": forms.long_rows(COUNTS),
    "wide": forms.wide_rows(COUNTS),
    "shots": [["basis", "outcome"], *map(list, SHOTS)],
    "numbered shots": [["shot", "basis", "outcome"], *([i, *row] for i, row in enumerate(SHOTS))],
    "bits": [["basis", "q0", "q1"], *([basis, bits[1], bits[0]] for basis, bits in SHOTS)],
    "runs": [["run", "basis", "outcome"], *([f"r{i // 360}", *row] for i, row in enumerate(SHOTS))],
}
NUMBERS = ["", " ", "nan", "-1", "1.5", "1,5", "0x", "2a", "011", "=1+1", "∞"]
WORDS = ["x", "XQ", "XYZ", "I", "#", "total", '"', "Anzahl"]
HEADINGS = ["basis", "count", "outcome", "value", "shots", "probability", "stderr"]
CELLS = st.sampled_from([*NUMBERS, *WORDS, *HEADINGS])


def outcome_of(path):
    try:
        return read_measurements(path)
    except ValueError:
        return None


@pytest.mark.parametrize("name", TABLES)
@settings(max_examples=60)
@given(row=st.just(0) | st.integers(0, 10**6), column=st.integers(0, 9), cell=CELLS)
def test_a_changed_cell_gives_the_same_state_or_a_refusal(
    name, row, column, cell, tmp_path_factory
):
    rows = [list(own) for own in TABLES[name]]
    rows[row % len(rows)][column % len(rows[0])] = cell
    (path := tmp_path_factory.getbasetemp() / "changed.csv").write_bytes(forms.text(rows))
    found = outcome_of(path)
    if found is None:
        return
    assert not isinstance(found, Expectations)
    # A number or a gap in place of a count, or a comment in place of a row, is a valid file.
    changed = [basis for basis in BASES if found.get(basis) != COUNTS[basis]]
    assert set(found) <= set(BASES)
    assert len(changed) <= 1
    if name not in ("long", "wide"):
        assert np.allclose(
            pauli_expectations(found).values, pauli_expectations(COUNTS).values, atol=0.04
        )


@pytest.mark.parametrize("name", sorted(TABLES.keys() - {"wide"}))
@pytest.mark.parametrize("separator", [",", ";", "\t", " ", ", "])
def test_titles_and_notes_change_nothing(name, separator, tmp_path):
    table = forms.text(TABLES[name], separator).decode()
    for around in ["{}", "A title, of run 3\n\n{}", "# a note\n{}\n\nAll done\n", "{}# more\n"]:
        (tmp_path / "table.csv").write_text(around.format(table), encoding="utf-8")
        assert read_measurements(tmp_path / "table.csv") == COUNTS


def test_a_large_table_names_the_line_of_a_bad_cell(tmp_path):
    rows = [["basis", "outcome"], *map(list, SHOTS * 50)]
    rows[50_000][1] = "0a"
    (tmp_path / "shots.csv").write_bytes(forms.text(rows))
    with pytest.raises(ValueError, match="line 50001"):
        read_measurements(tmp_path / "shots.csv")
