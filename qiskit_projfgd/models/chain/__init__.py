"""The state rho = A A†, with A a tensor train. Start at ``line.py``.

A site is indexed (left bond, qubit, Kraus, right bond), and is an isometry from its left bond to
the rest. Sites run from qubit 0 up. Paulis are numbered I, X, Y, Z, and where several form one
index the lowest qubit is the slowest.
"""
