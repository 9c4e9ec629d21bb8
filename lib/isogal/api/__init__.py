"""The public functions that take tables and finished runs, and so need several stages or Spark."""
