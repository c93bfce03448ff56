# @package _global_
# The trials of pcr_methods, with the polar methods on the literal grid.
defaults:
  - pcr_methods
  - _literal
