"""OpenQASM 2 and 3.

text -> version2                   Qiskit's quick parser, for the files that it knows
     -> program                    the interpreter, for all others
          calls -> gates           a gate statement, and the gates known by name
          names -> expressions     declarations and arguments; indices and assignments
            arithmetic -> values   operators, and the types of variables
          sizes -> budget          how a program that never ends is stopped
"""
