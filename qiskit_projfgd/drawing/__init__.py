"""Panels from which a model builds its figure. They take plain arrays."""

# The modules that other packages may import.
__all__ = ["canvas", "device", "matrices"]
