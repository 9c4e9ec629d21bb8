"""Spherical-harmonic models of the Earth's gravity."""
