"""This package loads users' plug-ins: methods, channel models, training designs and metrics.

All kinds share one loader (``function`` and ``packing``) and one rule for staleness (``watch``). ``sources``,
``metrics`` and ``learning`` say how each kind is called. ``estimates`` scores methods that ran elsewhere.
"""
