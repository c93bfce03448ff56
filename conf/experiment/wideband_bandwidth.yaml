# @package _global_
# NMSE against bandwidth on the ULA, with 16 subcarriers and 16 pilots at 0 dB.
defaults:
  - override /scenario: ula_100ghz
  - _self_

scenario:
  subcarriers: 16
  pilots: 16
  snr_db: 0
methods: [p_omp, p_somp, si_vbl, gridless, crb]
sweep:
  bandwidth_hz: [0.1e9, 0.3e9, 1e9, 3e9, 10e9, 20e9]
