"""Simulators behind one interface: exact, finite MPS and uniform MPS."""
