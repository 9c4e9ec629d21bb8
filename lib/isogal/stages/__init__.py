"""The six stages of a station's way: ingest, homogenize, correct, assess, grid and publish."""
