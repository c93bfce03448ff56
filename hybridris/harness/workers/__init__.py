"""This package runs trials in processes that may crash or hang, on this machine or on a cluster."""
