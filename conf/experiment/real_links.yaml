# @package _global_
# NMSE under each impairment, on a ULA at 28 GHz and 10 dB. The grid methods centre the pilots.
defaults:
  - override /scenario: ula_100ghz

methods: [gridless, p_nomp, si_vbl, p_omp_noise, a_pc_sbl, crb]
method:   # no method knows the case, so these always give up one pilot for the direct path
  p_nomp: {remove_direct: true}
  si_vbl: {remove_direct: true}
  p_omp_noise: {remove_direct: true}
  a_pc_sbl: {remove_direct: true}
scenario:
  carrier_hz: 28e9
  snr_db: 10
sweep:
  case: [none, direct, strong_direct, planar_bs, bs_errors, uncalibrated_bs, ris_errors, phase_noise, drift,
         partly_lit, clusters, diffuse, near_user, all_at_once]
cases:
  none: {}
  direct: {direct_db: 10}
  strong_direct: {direct_db: 50}
  planar_bs: {bs_shape: [8, 8]}
  bs_errors: {bs_error_deg: 5, bs_error_db: 0.5}
  uncalibrated_bs: {bs_error_deg: 180}
  ris_errors: {ris_error_deg: 10}
  phase_noise: {phase_noise_deg: 10}
  drift: {drift_turns: 0.2}
  partly_lit: {visible: 0.25}
  clusters: {spread: 0.02}
  diffuse: {diffuse_db: -10}
  near_user: {distance_m: [1, 3], told_distance_m: [5, 10]}
  all_at_once: {direct_db: 10, bs_error_deg: 5, bs_error_db: 0.5, ris_error_deg: 5, drift_turns: 0.2, visible: 0.5,
                diffuse_db: -20}
