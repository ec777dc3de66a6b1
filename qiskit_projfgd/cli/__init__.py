"""What the command line does once its arguments are parsed."""

# The modules that other packages may import.
__all__ = ["commands"]
