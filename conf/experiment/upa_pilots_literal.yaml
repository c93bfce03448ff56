# @package _global_
# The trials of upa_pilots, with the polar methods on the literal grid.
defaults:
  - upa_pilots
  - _literal
