"""The options of a fit, checked once."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal, TypedDict

import numpy as np

from ..checks import check_choice, check_integer, check_names
from .protocol import State, Target

if TYPE_CHECKING:
    from distributed import Client

Rank = int | Literal["auto"]
Loss = Literal["likelihood", "least_squares"]
Callback = Callable[[int, State, float], bool | None]
ModelName = Literal["low_rank", "chain"]


_SHARED = ("rank", "loss", "seed", "client", "bootstrap_samples", "model")
_CHAIN_ONLY = ("bond", "kraus", "window", "max_bond", "max_kraus", "max_window")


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
        bond: For the chain, fixes the bond size χ, which the data choose by default.
        kraus: Fixes its Kraus size κ. With 1 the state is pure.
        window: Fixes how many neighbouring qubits are fitted together, from 2 to 6.
        max_bond: Caps the choice of χ, by default at 8.
        max_kraus: Caps the choice of κ, by default at 4.
        max_window: Caps the choice of the window, by default at 6.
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


@dataclass(frozen=True)
class Settings:
    """Everything that a fit needs besides its data and its target."""

    rank: Rank = "auto"
    loss: Loss = "likelihood"
    seed: int | None = None
    client: "Client | None" = None
    model: ModelName | None = None
    bootstrap_samples: int = 0
    bootstrap_seed: int | np.random.Generator | None = None
    method: str = "accelerated"
    step: str = "practical"
    init: str | Target = "spectral"
    tol: float | None = None
    max_iterations: int | None = None
    progress: bool | None = None
    callback: Callback | None = None
    threads: int | None = None
    bond: int | None = None
    kraus: int | None = None
    window: int | None = None
    max_bond: int | None = None
    max_kraus: int | None = None
    max_window: int | None = None

    @classmethod
    def from_options(cls, options: Mapping[str, Any], *also_known: str) -> "Settings":
        """``also_known`` are the caller's other keywords, offered for a misspelt name."""
        check_names("option", options, [*_SHARED, *SolverOptions.__annotations__, *also_known])
        return cls(**options)

    def __post_init__(self) -> None:
        check_choice("loss", self.loss, ("likelihood", "least_squares"))
        check_choice("method", self.method, ("accelerated", "paper"))
        check_choice("step", self.step, ("practical", "proved"))
        if self.step == "proved" and self.method != "paper":
            raise ValueError(f"step='proved' needs method='paper', got method={self.method!r}.")
        if isinstance(self.init, str):
            check_choice("init", self.init, ("spectral", "random"))
        if self.tol is not None and not (isinstance(self.tol, Real) and 0 <= self.tol < 1):
            raise ValueError(f"tol must be a number from 0 to below 1, got {self.tol!r}.")
        for name, minimum in (("seed", 0), ("max_iterations", 1), ("threads", 1)):
            if getattr(self, name) is not None:
                check_integer(name, getattr(self, name), minimum)
        if self.model is not None:
            check_choice("model", self.model, ("low_rank", "chain"))
        for name in self.chain_options:
            check_integer(name, getattr(self, name), 2 if name.endswith("window") else 1)
        if self.bootstrap_samples != 0:
            check_integer("bootstrap_samples", self.bootstrap_samples, 2)
        if self.progress not in (None, True, False):
            raise ValueError(f"progress must be True, False or None, got {self.progress!r}.")
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be callable, got {self.callback!r}.")

    @property
    def least_squares(self) -> bool:
        return self.loss == "least_squares" or self.method == "paper"

    @property
    def chain_options(self) -> list[str]:
        """The options that were given and that only the chain has."""
        return [name for name in _CHAIN_ONLY if getattr(self, name) is not None]

    @property
    def low_rank_options(self) -> list[str]:
        """The options that were given and that only the low-rank model has."""
        given = {
            "rank": self.rank != "auto",
            "client": self.client is not None,
            "loss": self.loss != "likelihood",
            "method": self.method != "accelerated",
            "tol": self.tol is not None,
        }
        return [name for name, is_given in given.items() if is_given]
