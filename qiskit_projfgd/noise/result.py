"""What a noise fit returns, and its file."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
from qiskit_aer.noise import NoiseModel
from uncertainties import UFloat

from ..checks import check_choice, is_integer
from ..stats.estimate import Estimate
from ..stats.goodness import GoodnessOfFit
from ..stats.ledger import Influence, Ledger
from ..storage.disk import FilePath
from ..storage.saved_states import StateFormat, check_version
from .device import DeviceFacts
from .export import BoundedRates, aer_model
from .faults import in_words, standing_out
from .programs import BASIS_PULSE, Gate
from .rates import KINDS, QUBIT_KINDS, RateTable, infidelity_of, stated

_FORMAT = StateFormat("qiskit-projfgd-noise", 1, "NoiseFit")
_NO_PULSES = ("rz", "delay", "measure", BASIS_PULSE)
_COLUMNS = ["kind", "qubits", "value", "error", "infidelity"]


@dataclass(frozen=True, eq=False)
class Rates:
    """The fitted rates with their uncertainty.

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
        widest = np.max([np.linalg.norm(spread, axis=1) for spread in self.spreads], axis=0)
        errors[self.free] = np.hypot(widest, np.linalg.norm(self.left_open, axis=1))
        return errors

    def frame(self) -> pd.DataFrame:
        """The free rates as the user's table."""
        rows = []
        for at in np.flatnonzero(self.free):
            kind, qubits = self.table.names[at]
            value, slope = stated(kind, self.values[at])
            rows.append((kind, qubits, value, slope * self.errors[at], infidelity_of(kind, value)))
        return pd.DataFrame(rows, columns=_COLUMNS)

    def bounded(self, problem: BoundedRates) -> np.ndarray:
        """All the rates as they are exported. A fault is not drawn toward its kind."""
        frame, found = self.frame(), np.zeros(len(self.free))
        kinds = pd.factorize(frame.kind)[0]
        kinds[standing_out(frame, len(self.table.couplers))] = -1
        found[self.free] = problem.solved(kinds, self.table.signed[self.free])
        return found

    def moved_by(self, columns: np.ndarray, slopes: np.ndarray) -> tuple[float, np.ndarray]:
        """The error of a function with these slopes in these rates, and its loadings."""
        rows, slopes = np.cumsum(self.free)[columns] - 1, slopes * self.free[columns]
        moves = [slopes @ spread[rows] for spread in self.spreads]
        unknown = slopes @ self.left_open[rows]
        widest = max(map(np.linalg.norm, moves))
        scaled = moves[0] * widest / max(np.linalg.norm(moves[0]), 1e-300)
        return float(np.hypot(widest, np.linalg.norm(unknown))), np.append(scaled, unknown)

    def error_of_squares(self, columns: np.ndarray) -> float:
        """The error that shot noise gives the sum of these rates' squares, beyond its slopes."""
        rows = np.cumsum(self.free)[columns[self.free[columns]]] - 1
        factor = np.hstack([self.spreads[0][rows], self.left_open[rows]])
        return float(np.sqrt(2) * np.linalg.norm(factor @ factor.T))

    def open_kinds(self) -> list[str]:
        """The kinds that have a rate whose error bar is mostly the prior's."""
        unfixed = 2 * np.sum(self.left_open**2, axis=1) > self.errors[self.free] ** 2
        return list(
            dict.fromkeys(self.table.names[at][0] for at in np.flatnonzero(self.free)[unfixed])
        )


@dataclass(eq=False, repr=False, kw_only=True)
class NoiseFit:
    """Each gate's errors and the readout errors, on physical qubits. It prints as a summary.

    Attributes:
        goodness_of_fit: How well the model explains the data. Its `misfit` is the typical miss of
            a Pauli value beyond shot noise. On a real device the `p_value` is always small.
        misfits: That miss for each group of qubits on which it is significant, worst first.
        crosstalk: The couplers on which `NoiseTomography` saw crosstalk, worst first.
        warnings: Reasons to distrust the result.
    """

    goodness_of_fit: GoodnessOfFit
    misfits: Mapping[tuple[int, ...], float]
    crosstalk: tuple[tuple[int, int], ...]
    warnings: tuple[str, ...]
    _rates: Rates
    _device: DeviceFacts
    _exported: np.ndarray | BoundedRates
    _ledger: Ledger = field(default_factory=Ledger)
    _known: dict[Any, UFloat] = field(default_factory=dict)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each rate, with `kind`, `qubits`, `value`, `error` and `infidelity`.

        A value is an angle in radians or a chance. It is not held to be positive, so that its
        error bar is honest. The infidelity is what the rate costs each time that its gate runs.
        """
        return self._rates.frame()

    @property
    def faults(self) -> pd.DataFrame:
        """The rows of `table` that stand out from their kind, the dearest first."""
        table = self.table
        faults = table[standing_out(table, len(self._rates.table.couplers))]
        return faults.sort_values("infidelity", ascending=False, ignore_index=True)

    @property
    def gates(self) -> pd.DataFrame:
        """A row for each two-qubit gate, with `gate`, `qubits`, `infidelity` and its `error`.

        `coherent` is the part of the infidelity that angles cause, and that a calibration could
        remove. `reported` is the backend's own figure, or NaN.
        """
        rows = []
        for index in self._gate_indices(2).values():
            gate = self._rates.table.doubles[index]
            found, _, coherent = self._infidelity(2, index)
            reported = self._device.errors.get(gate[:2], np.nan)
            rows.append((gate.name, gate.qubits, *found, coherent, reported))
        names = ["gate", "qubits", "infidelity", "error", "coherent", "reported"]
        return pd.DataFrame(rows, columns=names).sort_values("qubits", ignore_index=True)

    def estimate(self, kind: str, qubits: int | Sequence[int]) -> UFloat:
        """One rate as a `ufloat`. The estimates of one fit are correlated.

        Args:
            kind: One of the kinds in `table`, or `"error"`: the whole average infidelity of the
                gate on these qubits, as IBM reports it.
            qubits: A qubit, or a coupler's two in either order. A `"phase"` is that of the first.

        Raises:
            ValueError: If the fit has no such rate.
        """
        check_choice("kind", kind, ["error", *KINDS])
        listed = (qubits,) if is_integer(qubits) else tuple(qubits)  # type: ignore[arg-type]
        key = kind, listed if kind == "phase" else frozenset(listed)
        if key not in self._known:
            found, loadings = self._estimate(kind, listed)
            influence = partial(Influence, None, "rates", loadings)
            self._known[key] = self._ledger.record(found, influence)
        return self._known[key]

    def noise_model(self) -> NoiseModel:
        """A model for `AerSimulator(noise_model=...)`, on the physical qubits.

        It is the best fit in which no chance is negative, so its rates differ a little from the
        table's. Only the gates that the data had get an error.
        """
        return aer_model(self._rates.table, self._bounded(), self._device.dt)

    def save(self, path: FilePath) -> None:
        """Write a NumPy archive, which `load` reads."""
        facts, arrays = self._stored()
        _FORMAT.write(path, facts=facts, **arrays)

    @classmethod
    def load(cls, path: FilePath) -> Self:
        """Read what `save` wrote.

        Raises:
            ValueError: If the file is damaged, of another kind, or from a newer release.
        """
        names = ["free", "values", "spreads", "left_open", "exported"]

        def build(facts: np.ndarray, *arrays: np.ndarray) -> Any:
            return cls._restored(str(facts), dict(zip(names, arrays, strict=True)))

        return _FORMAT.read(path, build, "facts", *names)

    def __json_encode__(self) -> dict[str, Any]:
        facts, arrays = self._stored()
        return {"version": _FORMAT.version, "facts": facts, "arrays": arrays}

    @classmethod
    def __json_decode__(cls, value: dict[str, Any]) -> Self:
        check_version(value.get("version"), _FORMAT.version, "The stored noise fit")
        return cls._restored(value["facts"], value["arrays"])

    def __repr__(self) -> str:
        table = self._rates.table
        rows = [
            ("qubits", str(len(table.qubits))),
            ("couplers", str(len(table.couplers))),
            ("goodness of fit", str(self.goodness_of_fit)),
            *([("fault", text) for text in fault_texts(self)] or [("faults", "none")]),
            *([("warning", text) for text in self.warnings] or [("warnings", "none")]),
        ]
        return "\n".join(f"{name:<17}{text}" for name, text in rows)

    def _estimate(self, kind: str, qubits: tuple[int, ...]) -> tuple[Estimate, np.ndarray]:
        rates = self._rates
        if kind == "error" and frozenset(qubits) in self._gate_indices(len(qubits)):
            return self._infidelity(
                len(qubits), self._gate_indices(len(qubits))[frozenset(qubits)]
            )[:2]
        for listed in [qubits] if kind == "phase" else [qubits, qubits[::-1]]:
            at = self._places.get((kind, listed))
            if at is not None and rates.free[at]:
                value, slope = stated(kind, rates.values[at])
                error, loadings = rates.moved_by(np.array([at]), np.array([slope]))
                return Estimate(float(value), error), loadings
        owner = "one qubit" if kind in QUBIT_KINDS else "a coupler's two qubits"
        raise ValueError(
            f"The fit has no {kind!r} on the qubits {list(qubits)}. Give {owner} by their physical "
            "numbers. The table lists the rates that were fitted."
        )

    @cached_property
    def _places(self) -> dict[tuple[str, tuple[int, ...]], int]:
        return {name: at for at, name in enumerate(self._rates.table.names)}

    @cached_property
    def _channels(self) -> dict[int, Any]:
        return {width: self._rates.table.channels(self._rates.values, width) for width in (1, 2)}

    def _gate_indices(self, width: int) -> dict[frozenset[int], int]:
        """The gate that stands for each qubit or coupler. On a qubit that is SX, if it ran."""
        table = self._rates.table
        gates = enumerate(table.singles if width == 1 else table.doubles)
        pulses = [(i, gate) for i, gate in gates if gate.name not in _NO_PULSES]
        ranked = sorted(pulses, key=lambda item: (item[1].name == "sx", -item[0]))
        return {frozenset(gate.qubits): index for index, gate in ranked}

    def _infidelity(self, width: int, index: int) -> tuple[Estimate, np.ndarray, float]:
        """A gate's whole average infidelity, its loadings, and its coherent part."""
        channel, slopes, columns = (array[index] for array in self._channels[width])
        rates, size = self._rates, 2**width
        share = size / (size + 1)
        error, loadings = rates.moved_by(columns, -share * slopes.trace() / size**2)
        angles = columns[rates.table.signed[columns] & slopes.any(axis=(0, 1))]
        # The infidelity is of second order in the angles, so their squared errors count too.
        curvature = share / 4 * rates.error_of_squares(angles)
        coherent = share * np.sin(np.linalg.norm(rates.values[angles]) / 2) ** 2
        found = Estimate(float(share * (1 - channel.trace() / size**2)), error)
        return found.widened(curvature), loadings, float(coherent)

    def _bounded(self) -> np.ndarray:
        if isinstance(self._exported, BoundedRates):
            self._exported = self._rates.bounded(self._exported)
        return self._exported

    def _stored(self) -> tuple[str, dict[str, np.ndarray]]:
        rates, table = self._rates, self._rates.table
        facts = {
            "singles": table.singles,
            "doubles": table.doubles,
            "device": self._device.as_lists(),
            "widths": [spread.shape[1] for spread in rates.spreads],
            "goodness_of_fit": asdict(self.goodness_of_fit),
            "misfits": list(self.misfits.items()),
            "crosstalk": self.crosstalk,
            "warnings": self.warnings,
        }
        arrays = {"free": rates.free, "values": rates.values, "exported": self._bounded()}
        arrays |= {"spreads": np.hstack(rates.spreads), "left_open": rates.left_open}
        return json.dumps(facts), arrays

    @classmethod
    def _restored(cls, text: str, arrays: Mapping[str, np.ndarray]) -> Self:
        facts = json.loads(text)
        singles, doubles = (
            [Gate(name, tuple(qubits), *rest) for name, qubits, *rest in facts[key]]
            for key in ("singles", "doubles")
        )
        device, free = DeviceFacts.from_lists(facts["device"]), arrays["free"].astype(bool)
        table = RateTable(singles, doubles, device.durations)
        values, exported, spreads, left_open = (
            arrays[name].astype(float) for name in ("values", "exported", "spreads", "left_open")
        )
        whole = {free.shape, values.shape, exported.shape} == {(len(table.names),)}
        if not whole or not len(spreads) == len(left_open) == free.sum() or left_open.ndim != 2:
            raise ValueError("The arrays of the stored noise fit do not fit together.")
        if not all(np.isfinite(array).all() for array in (values, exported, spreads, left_open)):
            raise ValueError("The stored noise fit has a rate that is no finite number.")
        parts = np.split(spreads, np.cumsum(facts["widths"])[:-1], axis=1)
        return cls(
            goodness_of_fit=GoodnessOfFit(**facts["goodness_of_fit"]),
            misfits={tuple(qubits): size for qubits, size in facts["misfits"]},
            crosstalk=tuple((first, second) for first, second in facts["crosstalk"]),
            warnings=tuple(facts["warnings"]),
            _rates=Rates(table, free, values, parts, left_open),
            _device=device,
            _exported=exported,
        )


def fault_texts(fit: NoiseFit) -> list[str]:
    """Each fault in words that say what to do about it."""
    seconds = fit._rates.table.gate_seconds
    return [
        in_words(row.kind, row.qubits, row.value, row.error, seconds)
        for row in fit.faults.itertuples()
    ]


def qubits_of(fit: NoiseFit) -> list[int]:
    """The physical qubits of a fit."""
    return list(fit._rates.table.qubits)
