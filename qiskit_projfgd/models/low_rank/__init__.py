"""The state rho = A A† + white noise, with a dense factor A.

Start at ``low_rank_model.py``.
"""
