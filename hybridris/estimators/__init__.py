"""The estimators, one method a module, and their registry."""
