"""New paths and new starts for the search."""
