"""Running, reading and comparing from Python. The commands go through the same code."""
