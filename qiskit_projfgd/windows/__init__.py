"""How the shots are reduced to the Paulis of small windows of qubits."""

# The modules that other packages may import.
__all__ = ["cover", "graph", "reduction", "values"]
