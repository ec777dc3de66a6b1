"""Fast operations on state vectors, and on the counts that they predict."""
