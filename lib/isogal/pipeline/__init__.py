"""What is stale, and the order of a run."""
