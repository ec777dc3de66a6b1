"""One decoder for each form of file. All give `Entries`, which are checked in one place."""
