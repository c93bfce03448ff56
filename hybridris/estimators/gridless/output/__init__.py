"""From the best fits to an estimate."""
