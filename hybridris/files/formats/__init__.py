"""This package has one reader for each file format.

``detect`` chooses the reader. The reader takes its bytes from ``sources`` and returns a tree of ``nodes``, in which no
value is loaded yet. ``variables`` gives names to the leaves of that tree. Other code uses ``files.archive.Archive``.
"""
