"""This package turns the words of a command and the YAML files into a checked plan.

``compose`` merges the files (``yaml_files``) and the words (``overrides``) into one tree. ``plan`` checks that tree
against ``schema``, and makes a point for each combination of the ``sweep``. At each point, ``interpolation`` resolves
the ``${...}`` and ``scenarios`` builds the scenario. ``tree`` has the limits and the helpers that they all use.

Only ``hydra_internals`` and ``omegaconf_internals`` import Hydra and OmegaConf.
"""
