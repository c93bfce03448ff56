"""The extensions of the path model, one in each file."""
