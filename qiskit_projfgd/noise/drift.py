"""Which rates have moved from one noise fit to another."""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ..stats import thresholds


def changed_rates(earlier: pd.DataFrame, later: pd.DataFrame) -> pd.DataFrame:
    """The rows of two fits' tables that clearly differ, the clearest first.

    Each of the N rates is tested at 1/N of the allowed chance of a false row. Student's law allows
    for error bars that come from draws.

    Raises:
        ValueError: If the fits have no rate in common.
    """
    both = earlier.merge(later, on=["kind", "qubits", "gate"], suffixes=("_before", "_after"))
    if both.empty:
        raise ValueError("The two fits have no rate in common. Give fits of the same qubits.")
    both = both.rename(columns={"value_before": "before", "value_after": "after"})
    both["error"] = np.hypot(both.error_before, both.error_after)
    both["bars"] = (both.after - both.before).abs() / both.error
    needed = -stdtrit(thresholds.NOISE_DRAWS, thresholds.FALSE_CHANGE / 2 / len(both))
    moved = both[both.bars > needed].sort_values("bars", ascending=False, ignore_index=True)
    columns = ["kind", "qubits", "before", "after", "error"]
    if both.duplicated(["kind", "qubits"]).any():
        columns.append("gate")
    return moved[columns]
