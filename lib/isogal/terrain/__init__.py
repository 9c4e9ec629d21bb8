"""The attraction of rock, water and ice."""
