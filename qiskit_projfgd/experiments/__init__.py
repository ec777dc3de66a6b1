"""The plugin: everything that touches qiskit-experiments."""

# The modules that other packages may import.
__all__ = [
    "as_run",
    "fitter",
    "mitigated",
    "noise",
    "process",
    "runs",
    "state",
    "sweep",
    "sweep_analysis",
]
