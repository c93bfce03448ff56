"""This package holds the ``hybridris`` command and its subcommands."""
