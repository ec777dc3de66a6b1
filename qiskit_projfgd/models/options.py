"""The options of a fit, and the states that a fit takes and gives."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias, TypedDict

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import (
    Clifford,
    DensityMatrix,
    Pauli,
    SparsePauliOp,
    StabilizerState,
    Statevector,
)

from ..checks import check_choice, check_integer, check_names, checked_pairs, pairs_among
from ..storage.disk import FilePath

Observable: TypeAlias = str | Pauli | SparsePauliOp


class State(Protocol):
    """What `LowRankState`, `ChainState` and `NetworkState` have in common."""

    @property
    def num_qubits(self) -> int: ...

    def fidelity(self, target: "Target") -> float: ...

    def purity(self) -> float: ...

    def expectation_value(
        self, oper: Observable, qargs: Sequence[int] | None = None
    ) -> float | complex: ...

    def probabilities(self, qargs: Sequence[int] | None = None) -> np.ndarray: ...

    def partial_trace(self, qargs: Sequence[int]) -> "DensityMatrix | State": ...

    def to_density_matrix(self) -> DensityMatrix: ...

    def save(self, path: FilePath) -> None: ...


Target: TypeAlias = (
    Statevector | DensityMatrix | QuantumCircuit | Clifford | StabilizerState | State | np.ndarray
)


if TYPE_CHECKING:
    from distributed import Client

ModelName = Literal["low_rank", "chain", "network"]
Rank = int | Literal["auto"]
Loss = Literal["likelihood", "least_squares"]
Callback = Callable[[int, State, float], bool | None]


MAX_WINDOW = 6
# The options that limit how large a state of all the qubits may be: for a chain or a network, and
# for any model.
LOCAL_SIZES = ("bond", "kraus", "window", "max_bond", "max_kraus", "max_window")
_SIZES = ("rank", *LOCAL_SIZES)
_LEAST = {"seed": 0, "max_iterations": 1, "threads": 1, "window": 2, "max_window": 2}
_CHOICES = {
    "loss": ("likelihood", "least_squares"),
    "method": ("accelerated", "paper"),
    "step": ("practical", "proved"),
}


class _NotGiven:
    def __repr__(self) -> str:
        return "NOT_GIVEN"


# The default of a keyword that, if left out, takes its value from the experiment.
NOT_GIVEN: Any = _NotGiven()


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """All that a fit needs besides its data. `SolverOptions` and `fit_counts` define the fields.

    `checked_options` builds one from a user's keywords, and nothing checks it again.

    Attributes:
        given: The options that the user set, even if to their defaults.
    """

    model: str | None = None
    coupling_map: Sequence[tuple[int, int]] | None = None
    seed: int | None = None
    client: "Client | None" = None
    init: str | Target = "spectral"
    max_iterations: int | None = None
    progress: bool | None = None
    callback: Callback | None = None
    threads: int | None = None
    rank: Rank = "auto"
    loss: Loss = "likelihood"
    method: str = "accelerated"
    step: str = "practical"
    tol: float | None = None
    bond: int | None = None
    kraus: int | None = None
    window: int | None = None
    max_bond: int | None = None
    max_kraus: int | None = None
    max_window: int | None = None
    given: frozenset[str] = frozenset()

    def combine(self, later: "FitOptions") -> "FitOptions":
        """These options, overruled by those that ``later`` was given."""
        values = {name: getattr(later, name) for name in later.given}
        return replace(self, **values, given=self.given | later.given)

    def differs(self, name: str) -> bool:
        """Whether an option has another value than its default."""
        value, default = getattr(self, name), getattr(FitOptions, name)
        return not (type(value) is type(default) and value == default)

    def for_qubits(self, qubits: Sequence[int], width: int) -> "FitOptions":
        """The options of a state of ``width`` qubits, for a fit of these in this order.

        A part of a state has another size than the whole, so the data choose that anew.
        """
        if list(qubits) == list(range(width)):
            return self
        dropped = _SIZES if len(qubits) < width else ()
        changes: dict[str, Any] = {name: getattr(FitOptions, name) for name in dropped}
        if self.coupling_map is not None:
            changes["coupling_map"] = pairs_among(self.coupling_map, qubits)
        return replace(
            self, **changes, init=self.init if isinstance(self.init, str) else "spectral"
        )

    def lasting(self) -> "FitOptions":
        """The options for refits made later, when the cluster and the callback may be gone."""
        return replace(self, client=None, callback=None, init="spectral", max_iterations=None)

    def cheapest(self) -> "FitOptions":
        """For a state that a chain or a network cannot hold, where a larger one wastes time."""
        return replace(
            self,
            max_bond=self.max_bond or self.bond or 2,
            max_kraus=self.max_kraus or self.kraus or 2,
            max_window=self.max_window or self.window or 4,
        )

    @property
    def least_squares(self) -> bool:
        """Whether counts are fitted by least squares, and not by their likelihood."""
        return self.loss == "least_squares" or self.method == "paper"

    def refit_rng(self) -> np.random.Generator:
        """A fresh source of resampled data, apart from the one that the fit used."""
        return np.random.default_rng([self.seed or 0, 1])

    def __getstate__(self) -> dict[str, object]:
        """A cluster and a callback belong to one process, so a pickle leaves them out."""
        return {**vars(self), "client": None, "callback": None}


def checked_options(keywords: Mapping[str, Any], also_known: Sequence[str] = ()) -> FitOptions:
    """The options that a user's keywords give, once each has been checked.

    ``also_known`` are the caller's other keywords, which are offered for a misspelt name.
    """
    given = {name: value for name, value in keywords.items() if value is not NOT_GIVEN}
    known = [field.name for field in fields(FitOptions) if field.name != "given"]
    for name in sorted(given.keys() & {"bootstrap_samples", "bootstrap_seed"}):
        raise TypeError(
            f"{name} is no option of a fit: every fidelity comes with its error bar. An "
            "experiment's analysis has the built-in option target_bootstrap_samples."
        )
    check_names("option", given, [*known, *also_known])
    for name, value in given.items():
        if name in _CHOICES:
            check_choice(name, value, _CHOICES[name])
        elif name in (*_LEAST, *LOCAL_SIZES) and value is not None:
            check_integer(name, value, _LEAST.get(name, 1))
    if given.get("coupling_map") is not None:
        given["coupling_map"] = checked_pairs("coupling_map", given["coupling_map"])
    options = FitOptions(**given, given=frozenset(given))
    _check_rules(options)
    return options


def _check_rules(options: FitOptions) -> None:
    if isinstance(options.init, str):
        check_choice("init", options.init, ("spectral", "random"))
    if options.progress not in (None, True, False):
        raise ValueError(f"progress must be True, False or None, got {options.progress!r}.")
    if options.callback is not None and not callable(options.callback):
        raise TypeError(f"callback must be callable, got {options.callback!r}.")
    if options.step == "proved" and options.method != "paper":
        raise ValueError(f"step='proved' needs method='paper', got method={options.method!r}.")
    if options.tol is not None and not (isinstance(options.tol, Real) and 0 <= options.tol < 1):
        raise ValueError(f"tol must be a number from 0 to below 1, got {options.tol!r}.")
    if max(options.window or 0, options.max_window or 0) > MAX_WINDOW:
        raise ValueError(f"window and max_window must be at most {MAX_WINDOW}.")


class SolverOptions(TypedDict, total=False):
    """The keywords that steer the descent.

    Attributes:
        method: `"accelerated"` (the default) follows L-BFGS directions. `"paper"` is the
            published constant-step iteration, always on least squares.
        step: For `method="paper"`, the `"practical"` (the default) or the `"proved"` step size.
        init: `"spectral"` (the default), `"random"`, or a state to go on from.
        tol: Stop when ‖ρ′ − ρ‖_F ≤ tol · ‖ρ′‖_F, for one step of the paper's method or summed
            over three accelerated ones. By default a fit stops once its steps are far below
            the noise of the data.
        max_iterations: The most steps of one descent: by default 2,000, or 100,000 for the
            paper's method.
        progress: Whether to show a progress bar. By default one appears after three seconds,
            on a terminal or in a notebook.
        callback: Called as `callback(iteration, state, loss)` after each step of the fit and
            of its search for a rank. Returning `True` ends the fit.
        threads: How many threads to use, by default one per core. The result does not depend
            on it.
        bond: For the chain and the network, fixes the bond size χ: the size of the index that
            joins the tensors of two neighbours. By default the data choose it.
        kraus: Fixes the Kraus size κ: the size of the index that holds each qubit's noise. With
            1 the state is pure.
        window: Fixes how many neighbouring qubits are fitted together, from 2 to 6.
        max_bond: Caps the choice of χ, by default at 8 for the chain and 4 for the network.
        max_kraus: Caps the choice of κ, by default at 4.
        max_window: Caps the choice of the window, by default at 6 for the chain and 5 for the
            network.
    """

    method: Literal["accelerated", "paper"]
    step: Literal["practical", "proved"]
    init: Literal["spectral", "random"] | Target
    tol: float | None
    max_iterations: int | None
    progress: bool | None
    callback: Callback | None
    threads: int | None
    bond: int | None
    kraus: int | None
    window: int | None
    max_bond: int | None
    max_kraus: int | None
    max_window: int | None
