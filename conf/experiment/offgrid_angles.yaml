# @package _global_
# The Dirichlet spectrum with true and estimated BS angles, at 0 dB.
defaults:
  - override /scenario: ula_100ghz

kind: angles
methods: [si_vbl, gridless]
scenario:
  snr_db: 0
  fixed_bs_cosines: [0.1, 0.6, 0.63, 0.8]
