"""Choosing the bases and the shots."""
