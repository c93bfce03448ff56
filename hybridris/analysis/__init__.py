"""NMSE, intervals, the Cramér-Rao bound and storage."""
