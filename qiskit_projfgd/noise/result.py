"""What a noise fit returns. Stored data name the class by this module."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from uncertainties import UFloat

from ..checks import check_choice
from ..measurements.readout import DeviceReadout
from ..models.options import Observable, Target
from ..stats.goodness import GoodnessOfFit
from ..stats.ledger import Influence, Ledger
from ..storage.disk import FilePath
from ..storage.saved_states import check_version
from . import storage
from .device import SYMMETRIC
from .drift import changed_rates
from .expectations import predicted_value
from .export import aer_model, aer_simulator
from .faults import distinct_faults, in_words
from .fitted_rates import FittedRates
from .forecast import Forecast
from .learnt import LearntNoise
from .lookup import NAMES, looked_up
from .programs import Gate
from .rates import KINDS
from .shrinkage import BoundedRates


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
    _rates: FittedRates
    _ran: Sequence[Gate]
    # The rates that predict best, or what finds them when they are first needed.
    _exported: np.ndarray | BoundedRates
    _ledger: Ledger = field(default_factory=Ledger)
    _known: dict[Hashable, UFloat] = field(default_factory=dict)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each rate, with `kind`, `qubits`, `value`, `error`, `infidelity` and `gate`.

        A value is an angle in radians or a chance. It is not held to be positive, so that its
        error bar is honest. The infidelity is what the rate costs each time that its gate runs.
        `gate` names the two-qubit gate that the rate belongs to, and is otherwise empty.
        """
        return self._rates.frame()

    @property
    def faults(self) -> pd.DataFrame:
        """The rows of `table` that are clear of their error bars and cost much, dearest first."""
        return distinct_faults(self.table)

    @property
    def gates(self) -> pd.DataFrame:
        """A row for each learnt two-qubit gate, with `gate`, `qubits`, `infidelity` and `error`.

        `coherent` is the part of the infidelity that angles cause. `reported` is the backend's own
        figure, or NaN. IBM measures that with the neighbouring gates idle, and includes a layer of
        one-qubit gates. Ours is of the gate alone, while its neighbours run.
        """
        table, rows = self._rates.table, []
        infidelities = self._rates.infidelities([Gate(*key) for key in table.gates])
        for (name, qubits), (whole, _, coherent) in zip(table.gates, infidelities, strict=True):
            orders = [qubits, qubits[::-1]] if name in SYMMETRIC else [qubits]
            reported = [table.device.errors.get((name, order)) for order in orders]
            rows.append((name, qubits, *whole, coherent, next(filter(None, reported), np.nan)))
        columns = ["gate", "qubits", "infidelity", "error", "coherent", "reported"]
        return pd.DataFrame(rows, columns=columns)

    def estimate(
        self, kind: str, qubits: int | Sequence[int], *, gate: str | None = None
    ) -> UFloat:
        """One rate as a `ufloat`. The estimates of one fit are correlated.

        Args:
            kind: One of the kinds in `table`; `"error"`, the whole average infidelity of the gate
                on these qubits; or a qubit's `"t1"` or `"t2"` in seconds. If the data show no
                decay, such a time has an infinite error bar.
            qubits: A qubit, or a coupler's two. Their order matters only if a gate ran in both
                directions, and for a `"phase"`, which is that of the first.
            gate: The gate's name, where the coupler has several. By default it is the one that is
                not `rzz`.

        Raises:
            ValueError: If the fit has no such rate, or several.
        """
        check_choice("kind", kind, [*NAMES, *KINDS])
        listed = tuple(np.ravel(qubits).tolist())
        key, estimate, loadings = looked_up(self._rates, self._ran, kind, listed, gate)
        if key not in self._known:
            influence = partial(Influence, None, "rates", loadings)
            self._known[key] = self._ledger.record(estimate, influence)
        return self._known[key]

    def noise_model(self) -> NoiseModel:
        """A model for `AerSimulator(noise_model=...)`, on the physical qubits.

        It is the best fit in which no chance is negative, so its rates differ a little from the
        table's. A gate or a qubit that was not learnt gets an error that is typical of its kind.
        """
        return aer_model(self._learnt)

    def simulator(self) -> AerSimulator:
        """A simulator with that model, whose `target` has only the learnt gates.

        Each has its error and its duration, so `transpile(circuit, fit.simulator())` lays a circuit
        out by the learnt errors.
        """
        return aer_simulator(self._learnt)

    def predict(
        self,
        circuit: QuantumCircuit,
        quantity: Observable = "fidelity",
        *,
        target: Target | None = None,
    ) -> UFloat:
        """What the device would give for a circuit, with its waits, before any readout error.

        Args:
            circuit: In the learnt gates, on the physical qubits. Transpile it for `simulator()`.
            quantity: `"fidelity"`, or a Pauli label or an observable. Qubits are numbered as the
                circuit's final measurements or its layout have them, or else as its wires.
            target: The state for the fidelity, by default the circuit's own ideal one. For a
                circuit from `CancelCoherentErrors`, give the original.

        Raises:
            ValueError: If a gate was not learnt, or the state or the observable is too entangled
                to simulate.
        """
        if isinstance(quantity, str) and quantity.strip("+-IXYZ"):
            check_choice("quantity", quantity, ["fidelity"])
            return Forecast(self._learnt, circuit, target).fidelity().as_ufloat()
        if target is not None:
            raise ValueError("target is for the fidelity. An observable needs none.")
        return predicted_value(self._learnt, circuit, quantity).as_ufloat()

    def error_budget(self, circuit: QuantumCircuit) -> pd.DataFrame:
        """What each error costs a circuit's fidelity, the dearest first.

        The columns are `kind`, `qubits` and `infidelity`. A kind is a gate's name, for its random
        errors in all its uses; `"idle"`, for those of a qubit's waits; or `"coherent"`, for all the
        angles together. The product of the 1 − `infidelity` is about the fidelity.

        Raises:
            ValueError: As `predict` does.
        """
        return Forecast(self._learnt, circuit).budget()

    def changes(self, earlier: "NoiseFit") -> pd.DataFrame:
        """The rates that have clearly moved since an earlier fit, the clearest first.

        The columns are `kind`, `qubits`, `before`, `after` and the `error` of their difference.
        If a coupler has several gates, there is also `gate`. For a device that has not changed,
        the table is empty 19 times in 20.

        Raises:
            ValueError: If the fits have no rate in common.
        """
        if not isinstance(earlier, NoiseFit):
            raise TypeError(f"earlier must be a NoiseFit, got {earlier!r:.80}.")
        return changed_rates(earlier.table, self.table)

    def save(self, path: FilePath) -> None:
        """Write a NumPy archive, which `load` reads."""
        facts, arrays = self._stored()
        storage.FORMAT.write(path, facts=facts, **arrays)

    @classmethod
    def load(cls, path: FilePath) -> Self:
        """Read what `save` wrote.

        Raises:
            ValueError: If the file is damaged, of another kind, or from a newer release.
        """

        def build(version: np.ndarray, facts: np.ndarray, *arrays: np.ndarray) -> Any:
            named = dict(zip(storage.ARRAYS, arrays, strict=True))
            return cls._restored(int(version), str(facts), named)

        return storage.FORMAT.read(path, build, "version", "facts", *storage.ARRAYS)

    def __json_encode__(self) -> dict[str, Any]:
        facts, arrays = self._stored()
        return {"version": storage.FORMAT.version, "facts": facts, "arrays": arrays}

    @classmethod
    def __json_decode__(cls, value: dict[str, Any]) -> Self:
        check_version(value.get("version"), storage.FORMAT.version, "The stored noise fit")
        return cls._restored(value["version"], value["facts"], value["arrays"])

    def __repr__(self) -> str:
        table = self._rates.table
        rows = [
            ("qubits", str(len(table.qubits))),
            ("couplers", str(len({frozenset(qubits) for _, qubits in table.gates}))),
        ]
        absent = Counter(name for name, _ in set(table.device.pair_gates) - set(table.gates))
        for name, count in sorted(absent.items()):
            rows.append(("not learnt", f"{count} {name} gate(s) that the backend lists here"))
        rows.append(("goodness of fit", str(self.goodness_of_fit)))
        rows += [("fault", text) for text in fault_texts(self)] or [("faults", "none")]
        rows += [("warning", text) for text in self.warnings] or [("warnings", "none")]
        return "\n".join(f"{name:<17}{text}" for name, text in rows)

    @cached_property
    def _learnt(self) -> LearntNoise:
        if isinstance(self._exported, BoundedRates):
            self._exported = self._rates.bounded(self._exported)
        return LearntNoise(self._exported, self._rates, self._ran)

    def _device_readout(self) -> DeviceReadout:
        """For `readout=`. Each chance counts as so many shots as would give its error bar."""
        rates, matrices, shots = self._rates, {}, {}
        for qubit in (on[0] for name, on in self._learnt.gates if name == "measure"):
            places = [rates.table.place(kind, qubit) for kind in ("read_1_for_0", "read_0_for_1")]
            errors = rates.errors[places]
            # A chance of exactly 0 would have no binomial error.
            up, down = chances = rates.values[places].clip(errors / 10, 1 - errors / 10)
            matrices[qubit] = np.array([[1 - up, down], [up, 1 - down]])
            shots[qubit] = chances * (1 - chances) / errors**2
        return DeviceReadout(matrices, shots)

    def _stored(self) -> tuple[str, dict[str, np.ndarray]]:
        findings = self.goodness_of_fit, self.misfits, self.crosstalk, self.warnings
        return storage.stored(self._learnt, storage.Findings(*findings))

    @classmethod
    def _restored(cls, version: int, text: str, arrays: Mapping[str, np.ndarray]) -> Self:
        noise, findings = storage.restored(version, text, arrays)
        return cls(**findings._asdict(), _rates=noise.fitted, _ran=noise.ran, _exported=noise.rates)


def learnt_noise(fit: NoiseFit) -> LearntNoise:
    """What lies behind a fit, for the uses of its noise."""
    return fit._learnt


def fault_texts(fit: NoiseFit) -> list[str]:
    """Each fault in words that say what to do about it."""
    table, texts = fit._rates.table, []
    has_choice = len({name for name, _ in table.gates}) > 1
    for row in fit.faults.itertuples():
        gate = row.gate if has_choice and row.gate else None
        texts.append(
            in_words(row.kind, row.qubits, row.value, row.error, gate, table.decay_seconds)
        )
    return texts


def qubits_of(fit: NoiseFit) -> list[int]:
    """The physical qubits of a fit."""
    return list(fit._rates.table.qubits)
