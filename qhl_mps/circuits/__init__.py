"""From a list of gates to a preparation, steps, a target and a symmetry. No files."""
