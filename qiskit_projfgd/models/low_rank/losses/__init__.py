"""Counts and Pauli values, each with the loss that a low-rank fit minimises."""
