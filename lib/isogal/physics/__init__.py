"""Constants and closed formulas."""
