# @package _global_
# SI-VBL against SNR for each level of pilot contamination.
defaults:
  - override /scenario: pilot_contamination

methods: [si_vbl]
sweep:
  snr_db: [-10, -5, 0, 5, 10, 15, 20]
  pcr_db: [null, -20, -10, -5]
