"""The options that the chain and the network share."""

from dataclasses import dataclass, replace
from typing import Self

from ...checks import check_integer
from ..settings import Settings

MAX_WINDOW = 6


@dataclass(frozen=True, kw_only=True)
class LocalSettings(Settings):
    bond: int | None = None
    kraus: int | None = None
    window: int | None = None
    max_bond: int | None = None
    max_kraus: int | None = None
    max_window: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("bond", "kraus", "window", "max_bond", "max_kraus", "max_window"):
            if getattr(self, name) is not None:
                check_integer(name, getattr(self, name), 2 if name.endswith("window") else 1)
        if max(self.window or 0, self.max_window or 0) > MAX_WINDOW:
            raise ValueError(f"window and max_window must be at most {MAX_WINDOW}.")

    def cheapest(self) -> Self:
        """For a state that the model cannot hold, where a larger fit would only waste time."""
        return replace(
            self,
            max_bond=self.max_bond or self.bond or 2,
            max_kraus=self.max_kraus or self.kraus or 2,
            max_window=self.max_window or self.window or 4,
        )
