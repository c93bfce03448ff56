"""This package holds the learned baseline. Only ``network.py`` and ``unrolled.py`` import PyTorch."""
