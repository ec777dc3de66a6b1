"""The noise of each gate, from the counts of any circuits. Start at `fit.py`.

Everything here works with Pauli transfer matrices, whose indices are I, X, Y and Z. Where one acts
on two qubits, the first listed qubit has the more significant index.
"""

# The modules that other packages may import.
__all__ = [
    "cancellation",
    "comparison",
    "design",
    "device",
    "figure",
    "fit",
    "learnt",
    "probes",
    "programs",
    "result",
    "schedule",
]
