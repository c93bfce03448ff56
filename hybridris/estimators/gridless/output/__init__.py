"""This package turns the best fits into an estimate."""
