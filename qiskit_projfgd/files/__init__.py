"""Reading files of measurements. Start at ``reader.py``."""

# The modules that other packages may import.
__all__ = ["entries", "groups", "reader", "sources", "spellings"]
