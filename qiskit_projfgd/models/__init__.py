"""The kinds of state that can be fitted. ``protocol.py`` says what each must supply."""

# The modules that other packages may import.
__all__ = ["chain", "low_rank", "monitor", "network", "options", "protocol", "registry"]
