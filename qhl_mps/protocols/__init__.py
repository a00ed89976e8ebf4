"""Rules that choose the next step, and the trajectory that they produce."""
