"""The thermal state of a Hamiltonian, and the sums over it."""
