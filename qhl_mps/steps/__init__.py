"""Rotations in; the Hamiltonian of the step and its tested error out. No state, and no options."""
