"""Running the stock fitters on the same counts as ours."""

from typing import Any

import numpy as np
from qiskit_experiments.library.tomography import TomographyAnalysis
from qiskit_experiments.library.tomography.basis import PauliMeasurementBasis
from qiskit_experiments.library.tomography.fitters import postprocess_fitter

from qiskit_projfgd.measurements.labels import parse_bases

from .harness import timed


def stock_fit(name: str, *arrays: np.ndarray, **bases: Any) -> tuple[float, np.ndarray]:
    """The time of the fitter alone, and its matrix after the stock post-processing."""
    fitter = TomographyAnalysis._builtin_fitters[name]
    seconds, (fit, metadata) = timed(
        lambda: fitter(*arrays, measurement_basis=PauliMeasurementBasis(), **bases)
    )
    return seconds, postprocess_fitter(fit, metadata, make_positive=True)[0][0].data


def stock_state_fit(name: str, counts: dict[str, np.ndarray]) -> tuple[float, np.ndarray]:
    outcomes = np.array([list(counts.values())])
    settings = parse_bases(list(counts), "counts").astype(int)
    return stock_fit(name, outcomes, outcomes[0].sum(axis=1), settings, settings[:, :0])
