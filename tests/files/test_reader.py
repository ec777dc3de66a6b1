import json
import os
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qiskit_projfgd import read_measurements
from tests.files import forms

SAMPLE = {"XZY": {"001": 5, "110": 1200}, "ZZX": {"000": 7, "011": 2, "100": 31}}


@st.composite
def counts(draw):
    width = draw(st.integers(1, 4))
    labels, keys = (st.text(letters, min_size=width, max_size=width) for letters in ("XYZ", "01"))
    tallies = st.dictionaries(keys, st.integers(1, 60), min_size=1)
    return draw(st.dictionaries(labels, tallies, min_size=1, max_size=6))


@st.composite
def values(draw):
    width = draw(st.integers(1, 4))
    labels = st.text("IXYZ", min_size=width, max_size=width).filter(lambda p: p.strip("I"))
    pairs = st.tuples(st.floats(-1, 1), st.floats(0.001, 0.1))
    return draw(st.dictionaries(labels, pairs, min_size=1, max_size=8))


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "measurements"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_measurements(path, **options)

    return read


@pytest.mark.parametrize("form", forms.COUNT_FORMS)
@given(data=counts())
def test_counts_read_back_unchanged(read, form, data):
    found = read(forms.COUNT_FORMS[form](data))
    if form in ("arrays", "npz"):
        assert {basis: row.tolist() for basis, row in found.items()} == forms.arrays(data)
    else:
        assert found == data


@pytest.mark.parametrize("form", forms.VALUE_FORMS)
@given(data=values())
def test_values_read_back_unchanged(read, form, data):
    paulis, *columns = read(forms.VALUE_FORMS[form](data))
    assert paulis == list(data)
    np.testing.assert_allclose(np.transpose(columns), list(data.values()), atol=1e-14)


@pytest.mark.parametrize("form", ["json", "hexadecimal", "arrays", "wide"])
@given(data=counts(), labels=st.booleans(), bits=st.booleans())
def test_orders_undo_a_reversal(read, form, data, labels, bits):
    write = forms.COUNT_FORMS[form]
    turned = forms.respelled(data, lambda b: b[:: 1 - 2 * labels], lambda k: k[:: 1 - 2 * bits])
    orders = ("q0-right", "q0-left")
    found = read(write(turned), basis_order=orders[labels], bit_order=orders[bits])
    np.testing.assert_equal(found, read(write(data)))


@pytest.mark.parametrize("form", forms.COUNT_FORMS)
def test_damage_gives_our_own_error_or_data(read, form, rng):
    whole, refusals = forms.COUNT_FORMS[form](SAMPLE), []
    pieces = [
        b"",
        b'"',
        b"-",
        b"\0",
        b"\xff",
        b"null",
        b"[]",
        b"{}",
        b",",
        b"\n",
        b"1e999",
        b"9" * 30,
    ]
    for _ in range(150):
        start = rng.integers(len(whole))
        rest = whole[start + rng.integers(4) :] if rng.random() < 0.8 else b""
        try:
            read(whole[:start] + pieces[rng.integers(len(pieces))] + rest)
        except ValueError as error:
            refusals.append(str(error))
    assert refusals
    assert all(message.startswith("Cannot read") for message in refusals)


@given(
    document=st.recursive(
        st.none() | st.booleans() | st.floats() | st.integers() | st.sampled_from(["XZ", "01", ""]),
        lambda inner: (
            st.lists(inner, max_size=3)
            | st.dictionaries(
                st.sampled_from(
                    [
                        "XZ",
                        "YY",
                        "01",
                        "10",
                        "basis",
                        "counts",
                        "outcome",
                        "value",
                        "stderr",
                        "shots",
                        "metadata",
                        "m_idx",
                        "clbits",
                        "probabilities",
                        "num_qubits",
                    ]
                ),
                inner,
                max_size=4,
            )
        ),
    )
)
def test_any_json_gives_our_own_error_or_data(read, document):
    try:
        found, message = read(json.dumps(document)), ""
    except ValueError as error:
        found, message = None, str(error)
    assert found or message.startswith("Cannot read")


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ('{"XZ": {"01": 1, "01": 2}, "XZ": {"01": 4}}', {"XZ": {"01": 7}}),
        ("basis,outcome,count\nXZY,1,5\nXZY,110,3\n", {"XZY": {"001": 5, "110": 3}}),
        ("basis,outcome,count\nXZY,1,5\nXZY,6,3\n", {"XZY": {"001": 5, "110": 3}}),
        (
            "basis,outcome,count\nXZ,01,5\n,10,3\nZZ,11,2\n",
            {"XZ": {"01": 5, "10": 3}, "ZZ": {"11": 2}},
        ),
        ("basis,outcome\nXZ,01\nXZ,01\nXZ,10\n", {"XZ": {"01": 2, "10": 1}}),
        ("XZ,01,5\nXZ,10,3\n", {"XZ": {"01": 5, "10": 3}}),
        ("outcome,XZ,YY\n01,5,\n10,3,2\n", {"XZ": {"01": 5, "10": 3}, "YY": {"10": 2}}),
        ("basis,P(0),P(1),shots\nX,25%,75%,200\n", {"X": {"0": 50, "1": 150}}),
        ('basis,outcome,count\nX,0,"1,234,567"\nX,1,"1,000"\n', {"X": {"0": 1234567, "1": 1000}}),
        ("basis;outcome;count\nX;0;1.200,5\nX;1;1 000\n", {"X": {"0": 1200.5, "1": 1000}}),
        (",basis,outcome,count,probability\n0,X,0,8,1.0\n", {"X": {"0": 8}}),
    ],
)
def test_ordinary_forms(read, content, expected):
    assert read(content) == expected


@pytest.mark.parametrize(
    ("content", "flag", "options", "expected"),
    [
        ('{"XXZZ": {"10": 4}}', "--outcomes", {"outcomes": "binary"}, {"XXZZ": {"0010": 4}}),
        ('{"XXZZ": {"10": 4}}', "--outcomes", {"outcomes": "decimal"}, {"XXZZ": {"1010": 4}}),
        ('{"X": {"0": 0.25, "1": 0.75}}', "--shots", {"shots": 8}, {"X": {"0": 2, "1": 6}}),
        ("basis;outcome;n\nX;0;1,250\n", "--decimal", {"decimal": "point"}, {"X": {"0": 1250}}),
        ("basis;outcome;n\nX;0;9,250\n", "--decimal", {"decimal": "comma"}, {"X": {"0": 9.25}}),
        (
            '{"a": {"X": {"0": 1}}, "b": {"Y": {"1": 2}}}',
            "--select",
            {"select": "b"},
            {"Y": {"1": 2}},
        ),
        (
            "basis,outcome,n,prob\nX,0,2,1\n",
            "--select",
            {"select": "n"},
            {"X": {"0": 2}},
        ),
        (
            forms.workbook(one=forms.long_rows({"X": {"0": 1}}), two=forms.long_rows(SAMPLE)),
            "--select",
            {"select": "two"},
            SAMPLE,
        ),
    ],
    ids=range(8),
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(read, content, flag, options, expected):
    with pytest.raises(ValueError, match=flag):
        read(content)
    assert read(content, **options) == expected


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (" \n", "empty"),
        ('{"XZ": {"01": -3}}', "XZ.*negative"),
        ('{"XZ": {"01": true}}', "True"),
        ('{"XZ": {"01": 3}, "XQ": {"01": 3}}', "'XQ'"),
        ('{"XZ": {"01": 3}, "XZY": {"01": 3}}', "2 letters"),
        ('{"XI": {"01": 3}}', "X, Y or Z"),
        ('{"XZY": {"00": 3, "01": 3}}', "3 bits"),
        ('{"XZ": {"1,-1": 3, "1,1": 3}}', "bitstring"),
        ('{"XZ": [1, 2, 3]}', "4 numbers"),
        ('{"XZ": {"01": 3}, "YY": 0.5}', "mixes"),
        ('{"shots": 9, "probabilities": {"X": {"0": 0.5}}}', "sum to 1"),
        ('{"XZ": {"01": 3},\n"YY"', "line 2"),
        ('[{"counts": {"0": 1}, "metadata": {"m_idx": [0], "p_idx": [1]}}]', "process"),
        ("pauli,value\nXZ,0,5\nYY,0,25\n", "line 2: expected 2 cells"),
        ("pauli,value\nXZ,(0.5)\n", r"\(0.5\)"),
        ("pauli,value\nXZ,40\n", "from -1 to 1"),
        ("pauli;value\nXZ;0.5\nYY;0,5\n", "0,5"),
        ("basis,00,01,1O,11\nXZ,1,2,3,4\n", "'1O'"),
        ("state,basis,outcome,count\nbell,XZ,01,4\nw,XZ,01,5\n", "several states"),
        ("b1,b0,outcome,count\nX,Z,01,4\nY,Z,01,5\n", "Join them"),
        ('basis,outcome,count\nXZ,01,"4\nXZ,10,5\n', "never closed"),
        ("XZ,01,5\nYY,10,3\n", "Add a header"),
        (forms.workbook(a=[["basis", "outcome", "n"], ["X" * 18, 1.1e17, 4]]), "as text"),
        ("[" * 100_000, "nested"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_file_is_refused_with_its_cause(read, content, words):
    with pytest.raises(ValueError, match=words):
        read(content)


def test_numbered_paulis_keep_the_order_of_their_qubits(read):
    assert read("X10 Z12 0.5\nY11 -0.25\n").paulis == ["ZIX", "IYI"]


def test_shots_give_values_their_errors(read):
    assert read('{"XZ": 0.6}', shots=6400).stderr == pytest.approx([0.01], rel=1e-3)


def test_a_misspelt_selection_is_not_ignored(read):
    with pytest.raises(ValueError, match="'cuonts'"):
        read(forms.dumps({"counts": SAMPLE}), select="cuonts")


def test_oversized_files_are_refused_unread(tmp_path):
    (path := tmp_path / "large.json").touch()
    os.truncate(path, 2**30 + 1)
    with pytest.raises(ValueError, match="limit of 1 GiB"):
        read_measurements(path)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/workbook.xml", bytes(2**28 + 1))
    with pytest.raises(ValueError, match="limit of 256 MiB"):
        read_measurements(path)
