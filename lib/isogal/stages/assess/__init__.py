"""Screening, blunders, offsets and cross-validation."""
