"""Maps of the grids, for print and for the report."""
