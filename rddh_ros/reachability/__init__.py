"""Grid, solver and compiled kernels. Knows nothing of where a Hamiltonian came from."""
