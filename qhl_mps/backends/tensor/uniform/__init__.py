"""The infinite chain, as a uniform MPS."""
