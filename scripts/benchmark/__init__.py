"""Benchmarks: each method beside its equations on a stored matrix, earlier commits, and whole runs."""
