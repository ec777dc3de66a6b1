"""The fitted rates with their uncertainty."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..stats.estimate import Estimate
from .channels import GateErrors
from .faults import are_faults
from .programs import Gate
from .rates import RateTable, infidelity_of, stated
from .shrinkage import BoundedRates

_COLUMNS = ["kind", "qubits", "value", "error", "infidelity", "gate"]


@dataclass(frozen=True, eq=False)
class FittedRates:
    """A vector of the table's rates, and what the data leave open of it.

    Attributes:
        free: Which of the table's rates were fitted.
        spreads: Factors of several covariances of the free rates, with that of shot noise first.
            An error bar takes the widest.
        left_open: The same for what the data do not fix, which adds to it.
    """

    table: RateTable
    free: np.ndarray
    values: np.ndarray
    spreads: Sequence[np.ndarray]
    left_open: np.ndarray

    @cached_property
    def errors(self) -> np.ndarray:
        """The standard error of each rate, and 0 for one that was not fitted."""
        errors = np.zeros(len(self.free))
        errors[self.free] = np.hypot(self._widest, np.linalg.norm(self.left_open, axis=1))
        return errors

    def frame(self) -> pd.DataFrame:
        """The free rates as the user's table."""
        rows = []
        for at in np.flatnonzero(self.free):
            kind, qubits, gate = self.table.names[at]
            value, slope = stated(kind, self.values[at])
            cost = infidelity_of(kind, value)
            rows.append((kind, qubits, value, slope * self.errors[at], cost, gate or ""))
        return pd.DataFrame(rows, columns=_COLUMNS)

    def bounded(self, problem: BoundedRates) -> np.ndarray:
        """All the rates as they are exported. A fault is not drawn toward its kind."""
        frame, rates = self.frame(), np.zeros(len(self.free))
        kinds = pd.factorize(frame.kind + " " + frame.gate)[0]
        kinds[are_faults(frame)] = -1
        rates[self.free] = problem.solved(kinds, self.table.signed[self.free])
        return rates

    def moved_by(self, columns: np.ndarray, slopes: np.ndarray) -> tuple[float, np.ndarray]:
        """The error of a function with these slopes in these rates, and its loadings."""
        rows, slopes = self._rows[columns], slopes * self.free[columns]
        moves = [slopes @ spread[rows] for spread in self.spreads]
        unknown = slopes @ self.left_open[rows]
        widest = max(map(np.linalg.norm, moves))
        scaled = moves[0] * widest / max(np.linalg.norm(moves[0]), 1e-300)
        return float(np.hypot(widest, np.linalg.norm(unknown))), np.append(scaled, unknown)

    def draws(self, count: int) -> np.ndarray:
        """``(count, rates)``: how far the true rates might lie from the fitted ones."""
        shots = self.spreads[0]
        widening = self._widest / np.linalg.norm(shots, axis=1).clip(1e-300)
        moves = shots[:, :count] * widening[:, None] + self.left_open[:, :count]
        draws = np.zeros((count, len(self.free)))
        draws[:, self.free] = moves.T * np.sqrt(shots.shape[1])
        return draws

    def infidelities(self, gates: Sequence[Gate]) -> list[tuple[Estimate, np.ndarray, float]]:
        """For gates of one width: each average infidelity, its loadings, and its coherent part."""
        width = len(gates[0].qubits) if gates else 1
        size, infidelities = 2**width, []
        share = size / (size + 1)
        channels = GateErrors(self.table, gates, width).at(self.values)
        for channel, slopes, columns in zip(*channels, strict=True):
            error, loadings = self.moved_by(columns, -share * slopes.trace() / size**2)
            angles = columns[self.table.signed[columns] & slopes.any(axis=(0, 1))]
            # The infidelity is of second order in the angles, so their squared errors count too.
            curvature = share / 4 * self._error_of_squares(angles)
            coherent = share * np.sin(np.linalg.norm(self.values[angles]) / 2) ** 2
            whole = Estimate(float(share * (1 - channel.trace() / size**2)), error)
            infidelities.append((whole.widened(curvature), loadings, float(coherent)))
        return infidelities

    def open_kinds(self) -> list[str]:
        """The kinds that have a rate whose error bar is mostly the prior's."""
        unfixed = 2 * np.sum(self.left_open**2, axis=1) > self.errors[self.free] ** 2
        places = np.flatnonzero(self.free)[unfixed]
        return list(dict.fromkeys(self.table.names[at].kind for at in places))

    @cached_property
    def _rows(self) -> np.ndarray:
        """The place of each free rate among the free ones."""
        return np.cumsum(self.free) - 1

    @cached_property
    def _widest(self) -> np.ndarray:
        return np.max([np.linalg.norm(spread, axis=1) for spread in self.spreads], axis=0)

    def _error_of_squares(self, columns: np.ndarray) -> float:
        """The error that shot noise gives the sum of these rates' squares, beyond its slopes."""
        rows = self._rows[columns[self.free[columns]]]
        factor = np.hstack([self.spreads[0][rows], self.left_open[rows]])
        return float(np.sqrt(2) * np.linalg.norm(factor @ factor.T))
