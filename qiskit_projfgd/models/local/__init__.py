"""What the chain and the network share. Both are fitted to the Paulis of neighbouring qubits."""
