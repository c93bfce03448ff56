"""This package searches for the fit with the best score."""
