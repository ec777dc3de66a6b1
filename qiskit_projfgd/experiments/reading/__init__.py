"""From an experiment's data to measurements, and from fits to analysis results."""
