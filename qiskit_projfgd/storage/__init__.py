"""Writing and reading the files of saved states."""
