# @package _global_
# The trials of ula_pilots, with the polar methods on the literal grid.
defaults:
  - ula_pilots
  - _literal
