"""Matrix product states on finite and infinite chains."""
