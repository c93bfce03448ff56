# @package _global_
# NMSE against pilots on the UPA, at 5 dB.
defaults:
  - _comparison
  - override /scenario: upa_28ghz
  - _self_

sweep:
  pilots: [32, 48, 64, 80, 96, 128]
