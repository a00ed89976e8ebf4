"""Minimising a loss: one fit, and the trust region that it uses."""
