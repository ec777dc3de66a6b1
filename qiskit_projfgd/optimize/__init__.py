"""The descent, its steps and its constraints. The paper's iteration is in ``paper.py``."""

# The modules that other packages may import.
__all__ = ["constraints", "descent", "objective", "paper", "starts", "steps", "with_rates"]
