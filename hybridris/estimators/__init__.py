"""This package holds the channel estimators. Start at ``api.py``, which has ``hybridris.estimate``.

Each built-in method is one file that defines a ``Method`` record, and ``registry.py`` lists them. The methods on a
dictionary are in ``grid/``, and our own is in ``gridless/``.

The sizes have the same symbols everywhere: U users, K subcarriers, M BS antennas, N RIS elements, T pilots,
L1 RIS-BS paths, L2 user-RIS paths, and J atoms in a RIS-side dictionary.
"""
