"""Arrays, steering vectors, paths, training and contamination."""
