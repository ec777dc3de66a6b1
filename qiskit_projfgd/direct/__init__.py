"""Estimates that need no fitted model. Start at ``fidelity.py``."""

# The modules that other packages may import.
__all__ = [
    "clifford_gates",
    "dense_counts",
    "dense_values",
    "fidelity",
    "jitter",
    "observables",
    "pair_purity",
    "process_design",
    "process_shadows",
    "readout",
    "strata",
]
