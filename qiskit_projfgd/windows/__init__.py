"""How the shots are reduced to the Paulis of small windows of qubits."""
