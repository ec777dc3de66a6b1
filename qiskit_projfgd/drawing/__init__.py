"""Panels from which a model builds its figure. They take plain arrays."""
