"""Absurd sizes and damaged files get a quick refusal that names its cause."""

import json
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator

import qiskit_projfgd as ours

STORED = Path(__file__).parent / "stored"


@pytest.mark.parametrize(
    ("call", "kind", "message"),
    [
        (lambda: ours.ProcessTomography(QuantumCircuit(300), AerSimulator()), MemoryError, "fewer"),
        (
            lambda: ours.StateTomography(QuantumCircuit(2), precision=1e-200),
            ValueError,
            "precision",
        ),
        (lambda: ours.sample_bases(40, 10**9), MemoryError, "Lower count"),
        (lambda: ours.sample_bases(18, 10**8), MemoryError, "Lower count"),
        (lambda: ours.StateTomography(QuantumCircuit(5000), num_bases="all"), ValueError, "limit"),
    ],
)
def test_an_absurd_size_is_refused(call, kind, message):
    with pytest.raises(kind, match=message):
        call()


@pytest.mark.parametrize("data", [{"values": {"X0 Z1": 0.5}}, {"counts": {"X0": {"0": 5}}}])
def test_a_file_cannot_claim_an_absurd_width(data, tmp_path):
    (tmp_path / "data.json").write_text(json.dumps({"num_qubits": 10**9, **data}))
    with pytest.raises(ValueError, match="1,000,000,000 qubits"):
        ours.read_measurements(tmp_path / "data.json")


@pytest.mark.parametrize(
    ("name", "kind"),
    [("state", ours.LowRankState), ("chain", ours.ChainState), ("network", ours.NetworkState)],
)
def test_a_state_with_an_altered_array_is_called_damaged(name, kind, tmp_path):
    arrays = dict(np.load(STORED / f"{name}-v1.npz"))
    for key in arrays.keys() - {"format", "version"}:
        array = arrays[key]
        for other in (
            np.array("x"),
            array.ravel()[:-1],
            np.zeros(array.shape, "i4,i4"),
            array * np.nan,
        ):
            np.savez(tmp_path / "altered.npz", **(arrays | {key: other}))
            with pytest.raises(ValueError, match=r"altered\.npz is damaged"):
                kind.load(tmp_path / "altered.npz")
