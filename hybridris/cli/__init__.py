"""The `hybridris` command."""
