"""This package turns a config into trials, runs them, and stores their results."""
