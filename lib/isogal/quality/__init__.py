"""Which stations to believe: screening, blunders, offsets and validation."""
