"""Reading files of measurements. Start at ``reader.py``."""

# The modules that other packages may import.
__all__ = ["assembly", "entries", "groups", "reader", "sources", "spellings"]
