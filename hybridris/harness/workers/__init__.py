"""Where trials run: processes that may die or hang, on this machine or on a cluster."""
