# @package _global_
# The trials of threshold_kappa, with SI-VBL on the literal grid.
defaults:
  - threshold_kappa
  - _literal
  - _self_

methods: [si_vbl]
