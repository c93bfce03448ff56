"""The search for the fit with the best score."""
