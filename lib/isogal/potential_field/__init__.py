"""Filters for gridded fields, and Parker's series."""
