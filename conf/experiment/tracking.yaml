# @package _global_
# NMSE against pilots at 5 dB, with and without a RIS-BS prior from one block of 80 pilots.
defaults:
  - override /scenario: ula_100ghz

methods: [si_vbl, si_vbl_tracked, p_nomp, gridless, gridless_tracked]
sweep:
  pilots: [8, 12, 16, 24, 32, 48, 80]
