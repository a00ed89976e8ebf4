"""Counts from files, arrays and dicts, all brought to `Measurements`."""
