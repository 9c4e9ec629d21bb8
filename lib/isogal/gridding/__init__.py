"""Interpolation of scattered values."""
