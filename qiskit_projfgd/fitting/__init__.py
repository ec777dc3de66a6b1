"""From measurements to a result, through the protocol of the models alone."""
