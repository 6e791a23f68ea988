"""Internal. The terms of the Hamiltonian of a gauge field."""
