"""Quantities derived from results."""
