"""From words and YAML to a checked plan."""
