"""One shard of counts: sparse histograms with the operator that predicts them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import hadamard

from ..execution.memory import Scratch
from ..execution.shards import Term, shard_count
from ..measurements.counts import Measurements
from ..measurements.detector import Detector
from ..measurements.pooling import dense, kronecker_rows
from .layout import (
    LANE_QUBITS,
    LANES,
    LEAST_EXPECTED,
    LOW_QUBITS,
    PHASE_TABLE_SIZE,
    LaneTables,
    LayerTables,
    Tree,
    from_planes,
    pad_bases,
    pad_gates,
    tables_of,
    to_planes,
    zero_planes,
)
from .noise_layer import NoiseLayer, subset_members
from .twins import HADAMARD, PLAIN_UP_TO

# A shared rotation pays for its extra pass when about this many bases use it.
_ROWS_PER_STEM = 6
_CELLS_PER_BLOCK = 1 << 17
_PLAIN_UP_TO_ENTRIES = 1 << 15
# The sparse kernel was measured to be the quicker one from about these sizes on.
_OUTCOMES_PER_SPARSE_CELL, _SPARSE_FROM_QUBITS = 16, 10


@dataclass(frozen=True, eq=False)
class Histograms:
    """Counts of a state or a channel. A channel's factor has rows ``input * d + output``.

    Attributes:
        data: The rows of this shard.
        shared_qubits: How many of the highest qubits neighbouring rows may rotate together.
    """

    data: Measurements
    shared_qubits: int = 0

    @property
    def dimension(self) -> int:
        """The number of outcomes."""
        return 1 << self.data.num_qubits

    def probabilities(
        self, factor: np.ndarray, layer: NoiseLayer | None = None, *, readout: bool = True
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Each block of rows with its predicted probabilities, at the factor's precision."""
        from .count_kernels import fill_probabilities

        inputs, backgrounds = self._inputs(factor)
        dtype, size, detector = inputs.dtype, inputs.shape[-1], self.data.detector
        rotated = zero_planes((inputs[0].size,), dtype)
        phases = zero_planes((PHASE_TABLE_SIZE,), dtype)
        tables = self._tables(detector if readout else detector.ideal, layer, dtype)
        for rows in self.blocks():
            out = zero_planes((rows.stop - rows.start, size), dtype)
            fill_probabilities(
                inputs.reshape(len(inputs), -1),
                backgrounds,
                self._white(dtype),
                *tables,
                self._sources[rows],
                self._tree.bases[rows],
                rotated,
                phases,
                out,
            )
            yield rows, out[:, : self.dimension]

    def blocks(self) -> Iterator[slice]:
        """Ranges of rows that are small enough to hold densely."""
        step, count = max(1, _CELLS_PER_BLOCK // self.dimension), len(self.data.settings)
        return (slice(start, min(start + step, count)) for start in range(0, count, step))

    def loss_and_gradient(
        self, factor: np.ndarray, squares: bool, layer: NoiseLayer | None = None
    ) -> Term:
        """Half the deviance, or the squared error in the same units, and its gradient.

        With a layer the gradient is flat, and ends in that by the layer's rates.
        """
        inputs, backgrounds = self._inputs(factor)
        dtype, scratch = inputs.dtype, Scratch.of_this_thread()
        self._scratches.add(scratch)
        slopes = scratch.zeros("slopes", inputs.shape, dtype)
        background_slopes = np.zeros(len(inputs))
        results = slopes.reshape(len(inputs), -1), background_slopes
        tables, sums = self._tables(self.data.detector, layer, dtype)
        if self._is_sparse and not squares and layer is None:
            loss = self._sparse_loss(inputs, backgrounds, scratch, results)
        else:
            loss = self._dense_loss(inputs, backgrounds, (tables, sums), scratch, results, squares)
        # Weight that the factor gains is weight that the background loses.
        inputs *= background_slopes.astype(dtype)[:, None, None, None]
        slopes -= inputs
        slopes *= 2
        gradient = self._pulled_back(from_planes(slopes, self.dimension), factor)
        if layer is None:
            return loss, gradient
        in_z = np.zeros((2, self.data.num_qubits))
        if layer.relaxes:
            in_z = sums.in_z.reshape(-1, 2, LANES).sum(axis=2, dtype=float).T
        return loss, np.append(gradient, layer.gradient(sums.by_subset[: self.dimension], *in_z))

    def _tables(
        self, detector: Detector, layer: NoiseLayer | None, dtype: np.dtype
    ) -> tuple[LaneTables, LayerTables]:
        if layer is None:
            return tables_of(detector, dtype), _no_layer(dtype)
        tables, walsh, decay = _layer_tables(detector, layer, dtype)
        values, by_subset = np.zeros((2, len(decay)), dtype)
        in_z = np.zeros((layer.num_qubits if layer.relaxes else 0, 2 * LANES), dtype)
        return tables, LayerTables(walsh, decay, values, by_subset, in_z)

    def _dense_loss(
        self,
        inputs: np.ndarray,
        backgrounds: np.ndarray,
        tables: tuple[LaneTables, LayerTables],
        scratch: Scratch,
        results: tuple,
        squares: bool,
    ) -> float:
        from .count_kernels import loss_and_slope

        dtype = inputs.dtype
        return loss_and_slope(
            inputs.reshape(len(inputs), -1),
            backgrounds,
            self._white(dtype),
            *tables,
            self._tree,
            *self._cells,
            float(self.dimension if squares else 0),
            scratch.array("factors", (3, inputs[0].size), dtype),
            scratch.zeros("cells", (2, inputs.shape[-1]), dtype),
            scratch.array("phases", (2, PHASE_TABLE_SIZE), dtype),
            *results,
        )

    def _sparse_loss(
        self, inputs: np.ndarray, backgrounds: np.ndarray, scratch: Scratch, results: tuple
    ) -> float:
        from .sparse_counts import sparse_loss_and_slope

        dtype, high_twigs = inputs.dtype, self._tree.twigs.copy()
        high_twigs[:, :LOW_QUBITS] = self.data.detector.num_settings
        return sparse_loss_and_slope(
            inputs.reshape(len(inputs), -1),
            backgrounds,
            tables_of(self.data.detector, dtype),
            self._tree,
            high_twigs,
            *self._cells,
            scratch.array("factors", (4, inputs[0].size), dtype),
            scratch.array("phases", (2, PHASE_TABLE_SIZE), dtype),
            scratch.array("products", (2, 4 ** (LOW_QUBITS - LANE_QUBITS)), dtype),
            np.zeros(2 * inputs.shape[1]),
            *results,
        )

    @property
    def _cells(self) -> tuple[np.ndarray, ...]:
        data = self.data
        return data.offsets, data.outcomes.reshape(-1), data.counts, data.shots

    @cached_property
    def _is_sparse(self) -> bool:
        data = self.data
        few = len(data.counts) * _OUTCOMES_PER_SPARSE_CELL <= len(data.settings) * self.dimension
        wide = data.num_qubits - self.shared_qubits >= _SPARSE_FROM_QUBITS
        return few and wide and self.shared_qubits > 0 and not data.detector.has_readout_error

    def _states(self, factor: np.ndarray) -> np.ndarray:
        """The factor of each state that is measured."""
        if self.data.preparations is None:
            return factor[None]
        _, input_dimension, purifier = self.data.preparations.shape
        outputs = self._input_rows.astype(factor.dtype) @ factor.reshape(input_dimension, -1)
        states = outputs.reshape(len(outputs) // purifier, purifier, -1).swapaxes(1, 2)
        return states.reshape(len(states), self.dimension, -1)

    def _pulled_back(self, gradients: np.ndarray, factor: np.ndarray) -> np.ndarray:
        """The adjoint of `_states`."""
        if self.data.preparations is None:
            return gradients[0]
        purifier = self.data.preparations.shape[2]
        stacked: np.ndarray = gradients.reshape(len(gradients), -1, purifier).swapaxes(1, 2)
        stacked = stacked.reshape(len(gradients) * purifier, -1)
        return (self._input_rows.conj().T.astype(factor.dtype) @ stacked).reshape(factor.shape)

    def _inputs(self, factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The planes of each state that is measured, and the weight of its background."""
        planes = to_planes(self._states(factor), LANES)
        flat = planes.reshape(len(planes), -1)
        return planes, np.maximum(1 - np.einsum("ij,ij->i", flat, flat, dtype=float), 0)

    def _white(self, dtype: np.dtype) -> np.ndarray:
        white = np.zeros(LANES, dtype)
        white[: self.dimension] = 1 / self.dimension
        return white

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Caches and scratch stay behind when a shard moves to another worker."""
        return type(self), (self.data, self.shared_qubits)

    def __sizeof__(self) -> int:
        return self.data.__sizeof__()

    @cached_property
    def _scratches(self) -> set[Scratch]:
        return set()

    @cached_property
    def _input_rows(self) -> np.ndarray:
        used = np.asarray(self.data.preparations)[np.unique(np.asarray(self.data.sources))]
        return used.swapaxes(1, 2).reshape(-1, used.shape[1])

    @cached_property
    def _sources(self) -> np.ndarray:
        if self.data.sources is None:
            return np.zeros(len(self.data.settings), np.intp)
        return np.unique(self.data.sources, return_inverse=True)[1]

    @cached_property
    def _tree(self) -> Tree:
        idle = self.data.detector.num_settings
        bases = pad_bases(self.data.settings, idle)
        split = self.data.num_qubits - self.shared_qubits
        stems, twigs = bases.copy(), bases.copy()
        stems[:, :split] = twigs[:, split:] = idle
        keys = np.column_stack([self._sources, stems])
        first = np.flatnonzero(np.r_[True, (keys[1:] != keys[:-1]).any(axis=1)])
        if self.shared_qubits == 0:
            first = np.arange(len(bases))
        return Tree(self._sources[first], stems[first], np.append(first, len(bases)), twigs, bases)


@dataclass(frozen=True, eq=False)
class PlainHistograms(Histograms):
    """The same by dense matrices, for so few qubits that compiling would take longer."""

    def probabilities(
        self, factor: np.ndarray, layer: NoiseLayer | None = None, *, readout: bool = True
    ) -> Iterator[tuple[slice, np.ndarray]]:
        chances = self._predict(self._states(factor))[1]
        if layer is not None:
            chances = chances @ self._signs * layer.decay
        matrices = self._last_matrices(layer, readout)
        yield slice(0, len(chances)), chances if matrices is None else _applied(matrices, chances)

    def loss_and_gradient(
        self, factor: np.ndarray, squares: bool, layer: NoiseLayer | None = None
    ) -> Term:
        """As for `Histograms`."""
        states, shots = self._states(factor), np.maximum(self.data.shots[:, None], 1e-300)
        rotated, chances = self._predict(states)
        values = chances if layer is None else chances @ self._signs * layer.decay
        matrices = self._last_matrices(layer, True)
        # Rounding must not take a chance below zero.
        chances = np.maximum(values if matrices is None else _applied(matrices, values), 0)
        expected = shots * chances + LEAST_EXPECTED
        if squares:
            slopes = self.dimension * (expected - self._counts) * (shots > 1e-300)
            loss = np.sum(slopes * (expected - self._counts) / shots) / 2
        else:
            ratio = self._counts / expected
            loss = np.sum(expected * (ratio * np.log(ratio + 1e-300) + (1 - ratio)))
            slopes = shots * (1 - ratio)
        if matrices is not None:
            slopes = (slopes[:, None] @ matrices)[:, 0]
        by_rates = None
        if layer is not None:
            by_rates = self._rate_gradient(layer, slopes, values)
            slopes = slopes * layer.decay @ self._signs
        rotated *= 2 * (slopes - slopes.mean(axis=1, keepdims=True))[..., None]
        if len(states) == 1:
            flat = rotated.reshape(-1, rotated.shape[-1])
            gradients = (self._rotations.reshape(-1, self.dimension).T @ flat.conj()).conj()[None]
        else:
            back = self._rotations.conj().swapaxes(1, 2) @ rotated
            gradients = np.add.reduceat(back, np.flatnonzero(np.diff(self._sources, prepend=-1)))
        gradient = self._pulled_back(gradients, factor)
        return float(loss), gradient if by_rates is None else np.append(gradient, by_rates)

    def _rate_gradient(
        self, layer: NoiseLayer, slopes: np.ndarray, values: np.ndarray
    ) -> np.ndarray:
        width, members = self.data.num_qubits, subset_members(self.data.num_qubits)
        in_z, products = (self.data.settings == 0).T, slopes * values
        without = values[:, np.arange(self.dimension)[:, None] ^ (1 << np.arange(width))]
        drawn = np.einsum("rs,rsq,qr->sq", slopes, without, in_z)
        sums = (np.sum(terms * members, axis=0) for terms in ((in_z @ products).T, drawn))
        return layer.gradient(products.sum(axis=0), *sums)

    def _last_matrices(self, layer: NoiseLayer | None, readout: bool) -> np.ndarray | None:
        """For each row, what gives the reported chances, if anything does."""
        if layer is None:
            return self._assignments if readout else None
        detector = self.data.detector
        return self._products(_reading_gates(detector if readout else detector.ideal, layer))

    def _predict(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if len(states) == 1:
            flat = self._rotations.reshape(-1, self.dimension) @ states[0]
            rotated = flat.reshape(len(self._rotations), self.dimension, -1)
        else:
            rotated = self._rotations @ states[self._sources]
        chances = np.einsum("rok,rok->ro", rotated.view(float), rotated.view(float))
        chances += np.maximum(1 - chances.sum(axis=1, keepdims=True), 0) / self.dimension
        return rotated, chances

    @cached_property
    def _signs(self) -> np.ndarray:
        return hadamard(self.dimension, float)

    @cached_property
    def _counts(self) -> np.ndarray:
        return dense(self.data)

    @cached_property
    def _rotations(self) -> np.ndarray:
        tables = tables_of(self.data.detector, np.dtype(float))
        phases = np.stack([np.ones_like(tables.phases), tables.phases], axis=-1)
        return self._products(tables.reflections * phases[..., None, :])

    @cached_property
    def _assignments(self) -> np.ndarray | None:
        tables = tables_of(self.data.detector, np.dtype(float))
        return self._products(tables.assignments) if tables.noisy else None

    def _products(self, gates: np.ndarray) -> np.ndarray:
        return kronecker_rows(gates[np.arange(self.data.num_qubits), self.data.settings])


def _applied(matrices: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return (matrices @ rows[..., None])[..., 0]


def _reading_gates(detector: Detector, layer: NoiseLayer) -> np.ndarray:
    """Per qubit and setting, from depolarised values to the chances that are reported."""
    gates = detector.assignments @ (HADAMARD / 2)
    return gates @ layer.relaxation if layer.relaxes else gates


# All the shards of one step ask for the same tables.
@lru_cache(maxsize=4)
def _layer_tables(
    detector: Detector, layer: NoiseLayer, dtype: np.dtype
) -> tuple[LaneTables, np.ndarray, np.ndarray]:
    """The detector's tables with the layer's last gates, the Walsh gates, and the decay."""
    gates = pad_gates(_reading_gates(detector, layer), dtype)
    tables = tables_of(detector, dtype)._replace(
        assignments=gates, assignments_transposed=gates.swapaxes(2, 3).copy(), noisy=True
    )
    walsh = gates.copy()
    walsh[: layer.num_qubits] = HADAMARD
    decay = np.zeros(max(len(layer.decay), LANES), dtype)
    decay[: len(layer.decay)] = layer.decay
    return tables, walsh, decay


@lru_cache
def _no_layer(dtype: np.dtype) -> LayerTables:
    empty = np.empty(0, dtype)
    return LayerTables(empty.reshape(0, 0, 2, 2), empty, empty, empty, empty.reshape(0, 0))


def plan_shards(settings: np.ndarray, input_dimension: int) -> tuple[list[tuple[int, int]], int]:
    """The range of sorted rows in each shard, and how many of the highest qubits they share."""
    count, width = settings.shape
    differs = settings[1:, ::-1] != settings[:-1, ::-1]
    groups = 1 + np.logical_or.accumulate(differs, axis=1).sum(axis=0)
    shared = int((groups * _ROWS_PER_STEM <= count).sum()) if input_dimension == 1 else 0
    shards = shard_count(count, count * input_dimension * 2.0 ** (width + 2))
    return [(int(r[0]), int(r[-1]) + 1) for r in np.array_split(np.arange(count), shards)], shared


def make_shard(data: Measurements, shared_qubits: int) -> Histograms:
    """A shard that uses NumPy if it is small, and else the compiled kernels."""
    size = 1 << data.num_qubits
    small = size * data.input_dimension <= PLAIN_UP_TO
    plain = small and len(data.settings) * size**2 <= _PLAIN_UP_TO_ENTRIES
    return (PlainHistograms if plain else Histograms)(data, shared_qubits)
