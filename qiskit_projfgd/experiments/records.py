"""The one decoder of an experiment's results: from Qiskit's dicts to histograms."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..backends.providers import PROVENANCE, provenance_of
from ..measurements.histograms import SparseHistogram, select_bits
from ..measurements.labels import pack_words, unpack_words

# The result of one circuit, as `ExperimentData.data()` gives it.
Datum: TypeAlias = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Records:
    """Outcomes hold the measured qubits in their low bits, then the conditional circuit bits.

    Attributes:
        batched: Whether the run was twirled. Each row is then one randomisation of its circuit.
        planned: How many distinct circuits the run had, if they say.
    """

    preparations: np.ndarray
    measurements: np.ndarray
    histograms: list[SparseHistogram]
    conditional_bits: int
    batched: bool = False
    planned: int = 0

    @property
    def circuits(self) -> int:
        """The number of distinct circuits."""
        return len(set(map(bytes, np.hstack([self.preparations, self.measurements]))))

    @classmethod
    def from_data(
        cls, data: Iterable[Mapping[str, Any]], flags: list[int] | None = None
    ) -> "Records":
        """From an experiment's results. ``flags`` replace the bits that it is conditioned on."""
        keys, histograms, batched, planned = [], [], False, 0
        conditional: list[int] = []
        for datum in data:
            metadata = datum.get("metadata") or {}
            if "m_idx" not in metadata or "counts" not in datum:
                raise ValueError(
                    "Each result of a tomography experiment must hold counts and the metadata "
                    f"'m_idx', got the keys {sorted(datum)} and the metadata {metadata!r:.80}."
                )
            key = [list(map(int, metadata.get(name, ()))) for name in ("p_idx", "m_idx")]
            conditional = flags or sorted(map(int, metadata.get("cond_clbits") or ()))
            clbits = list(map(int, metadata.get("clbits") or range(len(key[1]))))
            groups = list(shot_groups(datum, clbits + conditional))
            keys += [key] * len(groups)
            histograms += groups
            batched |= len(groups) > 1
            planned = max(planned, int(provenance_of(metadata).get("circuits", 0)))
        if len({(len(inputs), len(outputs)) for inputs, outputs in keys}) > 1:
            raise ValueError("The data mix circuits on different numbers of qubits.")
        preparations, measurements = (np.array(side, np.uint32) for side in zip(*keys, strict=True))
        return cls(preparations, measurements, histograms, len(conditional), batched, planned)

    @classmethod
    def from_arrays(
        cls, outcomes: np.ndarray, measurements: np.ndarray, preparations: np.ndarray
    ) -> "Records":
        """From the arrays that the stock analysis hands to a fitter."""
        if outcomes.shape[2] != 1 << measurements.shape[1]:
            raise ValueError(
                "projfgd needs two outcomes for each measured qubit, got "
                f"{outcomes.shape[2]} outcomes for {measurements.shape[1]} qubits."
            )
        rows = (outcomes[:, row].reshape(-1) for row in range(len(measurements)))
        return cls(
            preparations.astype(np.uint32),
            measurements.astype(np.uint32),
            [
                SparseHistogram(np.argwhere(row).astype(np.uint32), row[row != 0].astype(float))
                for row in rows
            ],
            len(outcomes).bit_length() - 1,
        )


def shot_groups(datum: Mapping[str, Any], clbits: list[int]) -> Iterator[SparseHistogram]:
    """A circuit's counts of these bits: whole, or for each randomisation if it was twirled."""
    count = int(provenance_of(datum["metadata"]).get("randomizations", 1))
    shots = datum.get("memory")
    if count > 1 and shots is not None and len(shots) % count == 0:
        for words in np.split(pack_words(select_bits(shots, clbits)), count):
            yield SparseHistogram(words, np.ones(len(words)))
        return
    counts = datum["counts"]
    values = np.fromiter(counts.values(), float, len(counts))
    yield SparseHistogram(pack_words(select_bits(counts, clbits)), values)


def unwrapped(results: Sequence[Datum]) -> tuple[list[Datum], list[Datum]]:
    """Of a mitigated run, the calibration's results and the tomography's, with their metadata."""
    parts: tuple[list[Datum], list[Datum]] = [], []
    for datum in results:
        outer = datum["metadata"]
        # Stored runs may have their provenance only on the outside.
        metadata = {PROVENANCE: provenance_of(outer), **outer["composite_metadata"][0]}
        parts[int(outer["composite_index"][0])].append({**datum, "metadata": metadata})
    return parts


def calibration_groups(
    results: Sequence[Datum], prepared: int, width: int
) -> tuple[list[SparseHistogram], bool]:
    """The shots of the circuits that prepared all 0 or all 1, and whether they were twirled."""
    chosen = [datum for datum in results if int(datum["metadata"]["state_label"][0]) == prepared]
    groups = [group for datum in chosen for group in shot_groups(datum, list(range(width)))]
    return groups, len(groups) > len(chosen)


class Calibration(NamedTuple):
    """The readout error of some qubits.

    Attributes:
        matrices: Each qubit's chances of reading the row for the column.
        shots: The independent shots that each column is worth, or None if it is taken as exact.
    """

    matrices: np.ndarray
    shots: np.ndarray | None

    @classmethod
    def from_data(cls, results: Sequence[Datum], width: int) -> "Calibration | None":
        """From the results of the calibration circuits, or None if either kind is missing."""
        matrices, shots = np.zeros((width, 2, 2)), np.zeros((width, 2))
        for prepared in (0, 1):
            groups, twirled = calibration_groups(results, prepared, width)
            if not groups:
                return None
            sizes = np.array([counts.sum() for _, counts in groups])
            ones = np.array([counts @ unpack_words(outcomes, width) for outcomes, counts in groups])
            chance = ones.sum(axis=0) / sizes.sum()
            matrices[:, :, prepared] = np.column_stack([1 - chance, chance])
            shots[:, prepared] = sizes.sum()
            if twirled:
                # Twirled shots are worth fewer, by as much as their randomisations scatter.
                scatter = np.var(ones / sizes[:, None], axis=0, ddof=1) / len(groups)
                worth = (chance * (1 - chance) + 1e-12) / (scatter + 1e-300)
                shots[:, prepared] = np.minimum(worth, sizes.sum())
        return cls(matrices, shots)

    def on(self, places: Sequence[int]) -> "Calibration":
        """That of the qubits at these places."""
        places = list(places)
        return Calibration(
            self.matrices[places], None if self.shots is None else self.shots[places]
        )
