"""Statistics that hold for any model, and the constants behind every warning and error bar."""
