name: ula_snr
kind: curves
trials: 2
seed: 0
scenario:
  carrier_hz: 5500000000.0
  ris_shape:
  - 8
  - 6
  spacing: 0.4
  antennas: 1
  pilots: 48
  snr_db: 20
  bs_paths: 1
  user_paths: 2
  distance_m:
  - 1.0
  - 3.0
  bs_cosines:
  - 0.0
  - 1.0
  fixed_bs_cosines: null
  directions: cosine
  users: 1
  pcr_db: null
  first_block_pilots: 80
  channels: null
  bs_shape: null
  direct_db: 10.0
  bs_error_deg: 0.0
  bs_error_db: 0.0
  ris_error_deg: 0.0
  phase_noise_deg: 0.0
  drift_turns: 0.0
  visible: 1.0
  spread: 0.0
  diffuse_db: null
  told_distance_m: null
  subcarriers: 1
  bandwidth_hz: null
  frequencies_hz: null
  delay_spread_s: null
  served_users: 1
  own_training: false
  channels_order: null
  channels_axis: null
  channels_transposed: null
  channels_g: null
  channels_g_rb: null
  channels_h_ur: null
  channels_h_ub: null
  channels_frequencies: null
  taper_db: 0.0
  faulty_elements: 0
  states:
  - '1'
  - '-1'
  group_shape:
  - 1
  - 1
  power: dBm
  element_order: null
methods:
- power_fit
method:
  power_fit:
    estimator: power_fit
    earlier_blocks: 0
    max_paths: 8
    search_width: 4
    label: Power fit
sweep:
  snr_db:
  - 20
cases: {}
plot:
  x: null
  'y': gain_lost_db
  coherence_symbols: null
  main: []
  beside: {}
  time_by: null
jobs: 1
backend: joblib
scheduler: null
out: null
time_limit_s: null
recompute: []
