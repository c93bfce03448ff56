# @package _global_
# NMSE against pilot contamination, at 5 dB.
defaults:
  - _comparison
  - override /scenario: pilot_contamination
  - _self_

sweep:
  pcr_db: [-30, -25, -20, -15, -10, -5, 0]
