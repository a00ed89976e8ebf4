"""Circuits that still show the rotations that their author wrote, as Qiskit's levels 0 and 1 leave them.

    rotations    spelling, runs, sweep, networks
    steps        periods, steps, cutting

`reader` leads through them, names the axes, and proves the reading.
"""
