# @package _global_
# The trials of subspace_q, with SI-VBL on the literal grid.
defaults:
  - subspace_q
  - _literal
  - _self_

methods: [si_vbl]
