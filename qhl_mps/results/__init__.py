"""What a run found: the dataset, its file and its summary."""
