"""The few velocity sets at each node that can win the maximum in the Hamiltonian."""
