"""This package makes figures and tables, and judges the paper's claims. It uses only stored results."""
