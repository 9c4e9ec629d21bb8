"""The output folder, read and kept without Java."""
