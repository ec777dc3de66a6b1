"""Checking and converting the arguments of an experiment's constructor."""
