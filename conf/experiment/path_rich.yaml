# @package _global_
# NMSE against SNR on the UPA, with five paths on each link.
defaults:
  - _comparison
  - override /scenario: path_rich
  - _self_

sweep:
  snr_db: [-10, -5, 0, 5, 10, 15, 20]
