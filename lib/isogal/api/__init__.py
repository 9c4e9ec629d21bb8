"""The public functions that take tables, grids in memory and finished runs, and so need several stages or Spark."""
