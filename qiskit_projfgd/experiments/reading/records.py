"""An experiment's data as histograms, beside the settings of their circuits."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...backends.provenance import provenance_of
from ...measurements.histograms import SparseHistogram, select_bits
from ...measurements.labels import pack_words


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
        return len(set(map(bytes, np.hstack([self.preparations, self.measurements]))))

    @classmethod
    def from_data(cls, data: Iterable[Mapping[str, Any]]) -> "Records":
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
            conditional = sorted(map(int, metadata.get("cond_clbits") or ()))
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
    count, shots = (
        int(provenance_of(datum["metadata"]).get("randomizations", 1)),
        datum.get("memory"),
    )
    if count > 1 and shots is not None and len(shots) % count == 0:
        for words in np.split(pack_words(select_bits(shots, clbits)), count):
            yield SparseHistogram(words, np.ones(len(words)))
        return
    counts = datum["counts"]
    values = np.fromiter(counts.values(), float, len(counts))
    yield SparseHistogram(pack_words(select_bits(counts, clbits)), values)
