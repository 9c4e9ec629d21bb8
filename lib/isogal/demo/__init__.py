"""A synthetic world with a known truth."""
