"""Homogenized stations to corrections and anomalies."""
