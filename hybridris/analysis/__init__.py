"""This package judges estimates: by NMSE and rate, with confidence intervals, and against the bound and the oracle.

It also measures sparsity and storage for the paper's studies. The symbols are those of ``hybridris.channel``.
"""
