"""The descent, its steps and its constraints. The paper's iteration is in ``paper.py``."""
