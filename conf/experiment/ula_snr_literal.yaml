# @package _global_
# The trials of ula_snr, with the polar methods on the literal grid.
defaults:
  - ula_snr
  - _literal
