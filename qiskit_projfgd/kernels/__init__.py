"""Loops over state vectors. The compiled ones check no bounds, and each has a twin in the tests."""

# The modules that other packages may import.
__all__ = [
    "count_shard",
    "layout",
    "noise_layer",
    "pauli_shard",
    "sharding",
    "simd",
    "spectrum",
    "synthetic",
    "twins",
    "warming",
]
