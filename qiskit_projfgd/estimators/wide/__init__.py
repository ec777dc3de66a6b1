"""The direct fidelity at any width, with no state vector."""
