"""Writing and reading the files of saved states."""

# The modules that other packages may import.
__all__ = ["disk", "saved_states"]
