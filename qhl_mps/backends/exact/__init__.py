"""Statevector simulation, in a symmetry sector where there is one."""
