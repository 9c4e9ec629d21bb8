"""Reading grids as surfaces."""
