"""The two-timescale framework, DK-ODC, and each method on a dictionary."""
