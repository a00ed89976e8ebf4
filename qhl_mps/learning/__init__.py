"""Evidence, the objective, its optimisers, and the loop over steps."""
