"""A harmonic model of a field that is known at scattered heights: collocation in three dimensions."""
