"""Learning from states, by their overlap with what H_eff makes."""
