"""Estimates that need no fitted model. Start at ``direct.py``."""
