"""Not part of the interface. It only keeps a path alive that stored JSON of version 1 names."""
