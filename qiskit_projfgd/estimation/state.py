"""The module by which stored JSON of version 1 names the class."""

from ..models.low_rank.state import LowRankState

__all__ = ["LowRankState"]
