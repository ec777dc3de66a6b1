"""A model that the package knows nothing of passes through every layer."""

import json
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, SparsePauliOp, state_fidelity
from qiskit_aer import AerSimulator

from qiskit_projfgd import GoodnessOfFit, StateTomography, fit_counts, plot_fit
from qiskit_projfgd.cli.outputs import fit_json
from qiskit_projfgd.models.protocol import Comparison, Fit, Model
from qiskit_projfgd.models.registry import MODELS
from qiskit_projfgd.optimize.descent import Descent
from tests.experiments.helpers import seeded, value


@dataclass(frozen=True)
class ProductState:
    bloch: np.ndarray

    @property
    def num_qubits(self):
        return len(self.bloch)

    def to_density_matrix(self):
        return reduce(
            DensityMatrix.expand,
            [
                DensityMatrix(SparsePauliOp(list("IXYZ"), [1, *r]).to_matrix() / 2)
                for r in self.bloch
            ],
        )

    def purity(self):
        return self.to_density_matrix().purity().real

    def fidelity(self, target):
        return state_fidelity(self.to_density_matrix(), target.matrix(), validate=False)


def product_state(data):
    signs = np.array(
        [data.row_sums(data.counts * (1 - 2.0 * data.bit(q))) for q in range(data.num_qubits)]
    )
    bloch = np.einsum("qr,rqp->qp", signs, data.axes) / np.einsum(
        "r,rqp->qp", data.shots, data.axes**2
    )
    return ProductState(bloch / np.maximum(np.linalg.norm(bloch, axis=1, keepdims=True), 1))


class ProductFit(Fit):
    def resampled(self, count, rng=None):
        return (
            product_state(self.data.redrawn(np.random.default_rng(seed))) for seed in range(count)
        )


class ProductModel(Model):
    name = "product"

    def fit(self, data, settings):
        state = product_state(data)
        return ProductFit(
            state=state,
            data=data,
            descent=Descent(state.bloch, (1.0, 0.0), "precision"),
            goodness=GoodnessOfFit(0, 0, 1, 0),
            comparison=Comparison("Bloch component", state.bloch.ravel(), state.bloch.ravel()),
        )


def test_a_toy_model_is_fitted_run_drawn_and_reported(monkeypatch):
    monkeypatch.setitem(MODELS, "product", ProductModel())
    circuit = QuantumCircuit(2)
    circuit.rx(0.7, 0)
    circuit.ry(1.9, 1)
    data = seeded(StateTomography(circuit, AerSimulator(), model="product"))
    assert value(data, "product_state").bloch[0] == pytest.approx(
        [0, -np.sin(0.7), np.cos(0.7)], abs=0.05
    )
    assert len(data.figure_names) == 1
    fit = fit_counts(data)
    assert (fit.model, fit.estimate("fidelity").n) == ("product", value(data, "fidelity").n)
    assert 1 - fit.estimate("purity").n < 3 * fit.estimate("purity").s < 0.1
    assert "2 qubits" in plot_fit(fit).get_suptitle()
    assert json.loads(fit_json(fit, {}))["fitted_fidelity"] > 0.98
    assert max(fit.pair_distances.values()) < 0.05
