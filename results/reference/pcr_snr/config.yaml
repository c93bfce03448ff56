name: pcr_snr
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
  users: 4
  first_block_pilots: 80
  channels: null
  snr_db: 5.0
  pcr_db: -10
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
    grid: null
    rings: null
    sampling: curvature
    subspace: 1000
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
  pcr_db:
  - null
  - -20
  - -10
  - -5
plot:
  x: null
  main: []
  beside: {}
  time_by: null
jobs: null
backend: joblib
scheduler: null
out: null
