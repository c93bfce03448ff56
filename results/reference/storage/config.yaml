name: storage
kind: storage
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
  snr_db: 5.0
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
methods: []
method: {}
sweep: {}
plot:
  x: null
  main: []
  beside: {}
  time_by: null
jobs: null
backend: joblib
scheduler: null
out: null
