"""From measurements to a result, and the bases and shots that a result needs."""

# The modules that other packages may import.
__all__ = [
    "bases",
    "budget",
    "figure",
    "inputs",
    "observables",
    "pipeline",
    "process",
    "publishing",
    "result",
    "stored_plan",
    "sweep",
]
