"""From the name of a state to its converged orbitals."""
