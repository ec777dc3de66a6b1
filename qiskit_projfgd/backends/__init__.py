"""Getting circuits onto a device or simulator, and their results back."""

# The modules that other packages may import.
__all__ = ["costs", "placement", "providers", "submission", "tracking", "transpiling", "upstream"]
