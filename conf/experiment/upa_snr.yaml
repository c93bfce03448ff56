# @package _global_
# NMSE against SNR on the UPA.
defaults:
  - _comparison
  - override /scenario: upa_28ghz
  - _self_

sweep:
  snr_db: [-10, -5, 0, 5, 10, 15, 20]
