name: subspace_q
kind: curves
trials: 100
seed: 0
scenario:
  carrier_hz: 100000000000.0
  ris_shape:
  - 256
  - 1
  spacing: 0.5
  antennas: 64
  pilots: 80
  snr_db: 5
  bs_paths: 4
  user_paths: 3
  distance_m:
  - 5.0
  - 10.0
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
  direct_db: null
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
  states: null
  group_shape:
  - 1
  - 1
  power: null
  element_order: null
  training: random
  model: null
  scramble: false
  snr_of: received
  rf_chains: null
  combiner: phases
  adc_bits: null
methods:
- si_vbl
method:
  si_vbl:
    estimator: si_vbl
    earlier_blocks: 0
    bs_paths: 4
    bs_cosines:
    - 0.0
    - 1.0
    polish: 0
    remove_direct: false
    grid: null
    rings: null
    sampling: curvature
    kappa: 14.0
    tolerance: 1.0e-08
    order: energy
    label: SI-VBL
sweep:
  snr_db:
  - -10
  - -5
  - 0
  - 5
  - 10
  - 15
  - 20
  subspace:
  - 100
  - 300
  - 500
  - 1000
  - 2000
cases: {}
plot:
  x: null
  'y': nmse
  coherence_symbols: null
  main: []
  beside: {}
  time_by: subspace
jobs: null
backend: joblib
scheduler: null
out: null
time_limit_s: null
recompute: []
metrics: []
metric: {}
