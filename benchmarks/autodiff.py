"""The baseline for the chain: the same model and loss, by automatic differentiation and L-BFGS.

It reduces the counts with our code, and is told the size: bond 2, Kraus size 2 and windows of 4.
"""

import numpy as np
from scipy.optimize import minimize

from qiskit_projfgd import ChainState
from qiskit_projfgd.measurements.given import from_mapping
from qiskit_projfgd.measurements.labels import PAULIS
from qiskit_projfgd.models.chain.line import Line
from qiskit_projfgd.windows.reduction import Shots

_WINDOW = 4


def autodiff_fit(counts: dict, rng: np.random.Generator) -> ChainState:
    import autograd.numpy as anp
    from autograd import value_and_grad

    windows = Shots(data := from_mapping(counts)).windows(Line(data.num_qubits).cover(_WINDOW))
    count, weights = len(windows.values), windows.weights
    idle = np.zeros((_WINDOW, 4, 4, 4))
    idle[:, :, 0] = np.eye(4)

    def isometries(flat: np.ndarray) -> np.ndarray:
        first, second = anp.transpose(
            anp.reshape(flat[0::2] + 1j * flat[1::2], (count, 2, -1)), (1, 0, 2)
        )
        first = first / anp.sqrt(anp.sum(anp.abs(first) ** 2, axis=1, keepdims=True))
        second = second - first * anp.sum(anp.conj(first) * second, axis=1, keepdims=True)
        second = second / anp.sqrt(anp.sum(anp.abs(second) ** 2, axis=1, keepdims=True))
        return anp.reshape(anp.stack([first, second], 1), (count, 2, 2, -1, 2))

    def loss(flat: np.ndarray) -> float:
        sites = isometries(flat)
        acted = anp.einsum("pts,nlskr->npltkr", PAULIS, sites)
        transfers = anp.reshape(
            anp.einsum("npltkr,nmtkq->nlmprq", acted, anp.conj(sites)), (count, 4, 4, 4)
        )
        lefts, traced = [np.eye(4, dtype=complex)[0]], transfers[:, :, 0]
        for site in range(count - 1):
            lefts.append(anp.dot(lefts[-1], traced[site]))
        values, padded = anp.stack(lefts)[:, None], anp.concatenate([transfers, idle])
        for step in range(_WINDOW):
            values = anp.reshape(
                values @ anp.reshape(padded[step : step + count], (count, 4, 16)), (count, -1, 4)
            )
        residuals = anp.real(values[..., 0] + values[..., 3]) - windows.values
        return anp.sum(weights * residuals**2) / 2

    def fitted(start: np.ndarray) -> np.ndarray:
        flat = np.ascontiguousarray(start).view(float).ravel()
        return isometries(
            minimize(
                value_and_grad(loss), flat, jac=True, method="L-BFGS-B", options={"ftol": 1e-5}
            ).x
        )

    noise = rng.normal(size=(count, 2, 2, 2, 4)).view(complex)
    pure = fitted(noise[..., :1, :])
    sites = list(fitted(np.concatenate([pure, 0.03 * noise[..., 1:, :]], axis=3)))
    return ChainState([sites[0][:1], *sites[1:-1], sites[-1].reshape(2, 2, 4, 1)])
