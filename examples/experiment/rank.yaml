# The example estimator beside two built-in ones, for two values of its option.
defaults:
  - override /scenario: ula_100ghz

trials: 10
methods: [p_omp, si_vbl, low_rank]
sweep:
  snr_db: [-10, 0, 10]
  rank: [2, 4]
