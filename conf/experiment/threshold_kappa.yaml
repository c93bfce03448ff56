# @package _global_
# SI-VBL against SNR for each admission threshold kappa.
defaults:
  - override /scenario: ula_100ghz

methods: [si_vbl]
sweep:
  snr_db: [-10, -5, 0, 5, 10, 15, 20]
  kappa: [2, 6, 10, 14, 20, 30]
