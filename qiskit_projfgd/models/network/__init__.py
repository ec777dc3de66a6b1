"""The state ρ = A A†, with A a tensor network on the graph of the qubits. Start at ``lattice.py``.

A site is indexed (qubit, Kraus, then a *leg* for each neighbour in increasing order). In a stack,
every site has as many legs as the busiest qubit, and only index 0 of a spare leg is used. The
transfers are indexed (site, Pauli, legs), and each of their legs has the bond's size squared.
"""
