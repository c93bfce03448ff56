# @package _global_
# The trials of path_rich, with the polar methods on the literal grid.
defaults:
  - path_rich
  - _literal
