# @package _global_
# SI-VBL against SNR for each subspace size Q, with its runtime.
defaults:
  - override /scenario: ula_100ghz

methods: [si_vbl]
sweep:
  snr_db: [-10, -5, 0, 5, 10, 15, 20]
  subspace: [100, 300, 500, 1000, 2000]
plot:
  time_by: subspace
