"""Statistics that hold for any model, and the constants behind every warning and error bar."""

# The modules that other packages may import.
__all__ = [
    "diagnostics",
    "estimate",
    "goodness",
    "homogeneity",
    "ledger",
    "quantities",
    "thresholds",
]
