"""NMSE, intervals, rate, the references that see the truth, and storage."""
