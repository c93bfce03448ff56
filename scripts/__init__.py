"""This package holds tools for developers. It is not installed with hybridris."""
