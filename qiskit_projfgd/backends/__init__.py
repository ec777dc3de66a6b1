"""Getting circuits onto a device or simulator, and their results back."""
