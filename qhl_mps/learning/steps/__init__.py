"""The Hamiltonian that one step applies to every state, and the mean of those: the circuit's own Hamiltonian."""
