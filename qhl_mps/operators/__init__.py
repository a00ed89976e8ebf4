"""Pauli strings, chains, models, bases and initial states."""
