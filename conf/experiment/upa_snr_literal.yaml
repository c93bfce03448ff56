# @package _global_
# The trials of upa_snr, with the polar methods on the literal grid.
defaults:
  - upa_snr
  - _literal
