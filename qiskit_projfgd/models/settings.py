"""The options that every model takes. A model adds its own in a subclass of `Settings`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Literal, Self

import numpy as np

from ..checks import check_choice, check_integer
from .states import State, Target

if TYPE_CHECKING:
    from distributed import Client

Rank = int | Literal["auto"]
Loss = Literal["likelihood", "least_squares"]
Callback = Callable[[int, State, float], bool | None]


@dataclass(frozen=True, kw_only=True)
class Settings:
    """All that a fit needs besides its data. `SolverOptions` and `fit_counts` define the fields."""

    seed: int | None = None
    client: "Client | None" = None
    bootstrap_samples: int = 0
    bootstrap_seed: int | np.random.Generator | None = None
    init: str | Target = "spectral"
    max_iterations: int | None = None
    progress: bool | None = None
    callback: Callback | None = None
    threads: int | None = None

    def __post_init__(self) -> None:
        if isinstance(self.init, str):
            check_choice("init", self.init, ("spectral", "random"))
        for name, minimum in (("seed", 0), ("max_iterations", 1), ("threads", 1)):
            if getattr(self, name) is not None:
                check_integer(name, getattr(self, name), minimum)
        if self.bootstrap_samples != 0:
            check_integer("bootstrap_samples", self.bootstrap_samples, 2)
        if self.progress not in (None, True, False):
            raise ValueError(f"progress must be True, False or None, got {self.progress!r}.")
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be callable, got {self.callback!r}.")

    @classmethod
    def defaults(cls) -> dict[str, object]:
        return {field.name: field.default for field in fields(cls)}

    def lasting(self) -> Self:
        """The settings for refits made later, when the cluster and the callback may be gone."""
        return replace(self, client=None, callback=None, init="spectral", max_iterations=None)

    def for_qubits(self, qubits: Sequence[int]) -> Self:
        """The settings for a fit of some of the qubits, whose size the data choose anew."""
        return type(self)(seed=self.seed, threads=self.threads)

    def bootstrap_rng(self) -> np.random.Generator:
        own = self.bootstrap_seed
        return np.random.default_rng([self.seed or 0, 1] if own is None else own)
