# @package _global_
# NMSE against SNR on the ULA.
defaults:
  - _comparison
  - override /scenario: ula_100ghz
  - _self_

sweep:
  snr_db: [-10, -5, 0, 5, 10, 15, 20]
