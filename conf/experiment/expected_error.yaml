# @package _global_
# The NMSE that gridless expects without the truth, against the true one, on a ULA at 28 GHz.
defaults:
  - override /scenario: ula_100ghz

kind: expected
methods: [gridless]
scenario:
  carrier_hz: 28e9
  snr_db: 10
sweep:
  case: [ideal, high_snr, low_snr, few_pilots, weak, one_antenna, diffuse, faulty]
cases:
  ideal: {}
  high_snr: {snr_db: 25}
  low_snr: {snr_db: -10}
  few_pilots: {pilots: 12, snr_db: 5}
  weak: {pilots: 16, snr_db: -8}
  one_antenna: {ris_shape: [16, 16], antennas: 1, bs_paths: 1, pilots: 48}
  diffuse: {diffuse_db: -10}
  faulty: {faulty_elements: 10}
