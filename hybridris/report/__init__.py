"""Figures, tables and the paper's claims, all from stored results."""
