"""The fitter for the built-in tomography classes."""

import time
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit_experiments.library.tomography.basis import (
    MeasurementBasis,
    PauliMeasurementBasis,
    PreparationBasis,
)

from ..backends.upstream import fitter_registry
from ..checks import TomographyWarning
from .apparatus import Apparatus
from .components import dims, distinct_warnings, fit_components
from .options import NAME, fit_options_of
from .records import Records
from .tomogram import Tomogram


def projfgd(
    outcome_data: np.ndarray,
    shot_data: np.ndarray | None,
    measurement_data: np.ndarray,
    preparation_data: np.ndarray,
    measurement_basis: MeasurementBasis | None = None,
    preparation_basis: PreparationBasis | None = None,
    measurement_qubits: Sequence[int] | None = None,
    preparation_qubits: Sequence[int] | None = None,
    conditional_measurement_indices: Sequence[int] | None = None,
    conditional_preparation_indices: Sequence[int] | None = None,
    **options: Any,
) -> tuple[np.ndarray | list[np.ndarray], dict[str, Any]]:
    """Fit a state or a channel, with the signature of the built-in tomography fitters.

    Importing this package registers it, so a built-in experiment takes
    `analysis.set_options(fitter="projfgd", fitter_options={...})`.

    Args:
        outcome_data: Counts by conditional outcome, circuit and measured outcome.
        shot_data: Not needed, since the counts add up to it.
        measurement_data: The measurement indices of each circuit.
        preparation_data: The preparation indices of each circuit.
        measurement_basis: A local basis with two outcomes per qubit.
        preparation_basis: A local basis, for a channel.
        measurement_qubits: The physical qubits that are measured.
        preparation_qubits: The physical qubits that are prepared.
        conditional_measurement_indices: Measured qubits to condition on.
        conditional_preparation_indices: Prepared qubits to condition on.
        **options: `rank`, `loss`, `seed` and `client` as for `fit_counts`, and `SolverOptions`.

    Returns:
        The density or Choi matrix, or one for each conditional outcome, and the metadata. Each
            matrix already has its true trace, so the built-in rescaling does not flatter it.

    Raises:
        ValueError: If a basis is not local, or an option breaks a rule.
    """
    started = time.perf_counter()
    measurements = np.asarray(measurement_data)
    preparations = np.asarray(preparation_data).reshape(len(measurements), -1)
    apparatus = Apparatus(
        measurement_basis or PauliMeasurementBasis(),
        _listed(measurement_qubits) or range(measurements.shape[1]),
        preparation_basis,
        _listed(preparation_qubits) or range(preparations.shape[1]),
        _listed(conditional_measurement_indices),
        _listed(conditional_preparation_indices),
    )
    records = Records.from_arrays(np.asarray(outcome_data), measurements, preparations)
    apparatus.check()
    fit_options = fit_options_of({"fitter": NAME, "fitter_options": options})
    components = fit_components(Tomogram(records, apparatus, fit_options))
    messages = distinct_warnings(components)
    for message in messages:
        warnings.warn(message, TomographyWarning, stacklevel=2)
    first = components[0]
    metadata = {
        "fitter": NAME,
        "fitter_time": time.perf_counter() - started,
        "input_dims": dims(first.inputs),
        "output_dims": dims(first.outputs),
        **(first.metadata() if len(components) == 1 else {}),
        "warnings": messages,
        **{key: [part.conditions[key] for part in components] for key in first.conditions},
    }
    matrices = [part.probability * part.matrix() for part in components]
    return (matrices[0] if len(matrices) == 1 else matrices), metadata


def register() -> None:
    """Add the fitter to the registry that the built-in state and process analyses share."""
    fitter_registry()[NAME] = projfgd


def _listed(indices: Sequence[int] | None) -> list[int]:
    return [] if indices is None else [int(index) for index in indices]
