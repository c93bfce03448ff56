"""This package describes the hardware of a test bed, and goes from a channel to a pattern and a position.

``hardware`` turns the owner's patterns into Γ and back. ``pattern`` and ``position`` work on any channel, estimated or
true. One control line sets one group of elements, and L counts these lines.
"""
