"""A seeded synthetic world whose true Bouguer anomaly is known."""

from isogal.demo.writing import write_demo

__all__ = ["write_demo"]
