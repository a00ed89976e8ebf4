"""Circuits whose two-qubit blocks a compiler has rebuilt, as Qiskit's levels 2 and 3 do.

    blocks    cartan, blocks                                 a form that no compiler changes
    steps     formulas, fitting, with_model, without_model   the usual steps, fitted to the last blocks
    proof     proof                                          their inverse, for as long as blocks cancel

`reader` leads through them.
"""
