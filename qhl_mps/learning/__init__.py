"""The objective, its optimisers, the loop over steps and the result."""
