"""The state that a user intended, in whichever form a computation needs. Start at ``target.py``."""

# The modules that other packages may import.
__all__ = [
    "channels",
    "circuits",
    "factors",
    "operations",
    "orders",
    "stabilizers",
    "target",
    "trains",
]
