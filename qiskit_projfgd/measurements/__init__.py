"""What was measured, checked once, at any width. Nothing here knows of a model."""

# The modules that other packages may import.
__all__ = [
    "counts",
    "data",
    "detector",
    "expectations",
    "given",
    "histograms",
    "job_results",
    "labels",
    "pooling",
    "postselection",
    "readout",
    "shot_arrays",
]
