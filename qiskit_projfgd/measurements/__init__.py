"""What was measured, checked once, at any width. Nothing here knows of a model."""
