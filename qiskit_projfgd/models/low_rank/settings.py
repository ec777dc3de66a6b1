"""The options of the low-rank model."""

from dataclasses import dataclass
from numbers import Real

from ...checks import check_choice
from ..settings import Loss, Rank, Settings


@dataclass(frozen=True, kw_only=True)
class LowRankSettings(Settings):
    rank: Rank = "auto"
    loss: Loss = "likelihood"
    method: str = "accelerated"
    step: str = "practical"
    tol: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("loss", self.loss, ("likelihood", "least_squares"))
        check_choice("method", self.method, ("accelerated", "paper"))
        check_choice("step", self.step, ("practical", "proved"))
        if self.step == "proved" and self.method != "paper":
            raise ValueError(f"step='proved' needs method='paper', got method={self.method!r}.")
        if self.tol is not None and not (isinstance(self.tol, Real) and 0 <= self.tol < 1):
            raise ValueError(f"tol must be a number from 0 to below 1, got {self.tol!r}.")

    @property
    def least_squares(self) -> bool:
        return self.loss == "least_squares" or self.method == "paper"
