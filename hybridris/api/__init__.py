"""This package runs, opens and compares experiments from Python. The commands use the same code."""
