"""Grids and stations to grid files, figures and the report."""
