# @package _global_
# The trials of runtime, with the polar methods on the literal grid.
defaults:
  - runtime
  - _literal
