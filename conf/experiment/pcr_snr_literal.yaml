# @package _global_
# The trials of pcr_snr, with SI-VBL on the literal grid.
defaults:
  - pcr_snr
  - _literal
  - _self_

methods: [si_vbl]
