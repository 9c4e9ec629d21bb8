"""Position, height and gravity datums."""
