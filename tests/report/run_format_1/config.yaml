name: ula_snr
kind: curves
trials: 2
seed: 0
scenario:
  carrier_hz: 100000000000.0
  ris_shape:
  - 32
  - 1
  spacing: 0.5
  antennas: 16
  pilots: 20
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
  snr_db: 5
methods:
- si_vbl
- gridless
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
  gridless:
    estimator: gridless
    earlier_blocks: 0
    margin: 7.5
    beam: 16
    max_paths: 16
    effort: 4000
    label: Gridless
sweep:
  snr_db:
  - 0
  - 10
plot:
  x: null
  main: []
  beside: {}
  time_by: null
jobs: 1
backend: joblib
scheduler: null
out: null
