"""Open chains and rings: TEBD gates and one-site TDVP."""
