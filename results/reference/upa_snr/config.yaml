name: upa_snr
kind: curves
trials: 100
seed: 0
scenario:
  carrier_hz: 28000000000.0
  ris_shape:
  - 128
  - 4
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
- a_omp
- a_sbl
- a_pc_sbl
- p_omp
- p_hsgp
- p_laomp
- si_vbl
- a_omp_noise
- p_omp_noise
- p_hsgp_noise
- p_laomp_noise
- p_nomp
- gridless
- crb
method:
  a_omp:
    estimator: a_omp
    earlier_blocks: 0
    bs_paths: 4
    bs_cosines:
    - 0.0
    - 1.0
    polish: 0
    remove_direct: false
    user_paths: 3
    stop: atoms
    noise_margin: 2.0
    noise_power: null
    atoms_per_path: 1
    label: A-OMP
  a_sbl:
    estimator: a_sbl
    earlier_blocks: 0
    bs_paths: 4
    bs_cosines:
    - 0.0
    - 1.0
    polish: 0
    remove_direct: false
    max_iterations: 1000
    tolerance: 0.002
    coupling: 0.2
    label: A-SBL
  a_pc_sbl:
    estimator: a_pc_sbl
    earlier_blocks: 0
    bs_paths: 4
    bs_cosines:
    - 0.0
    - 1.0
    polish: 0
    remove_direct: false
    max_iterations: 1000
    tolerance: 0.005
    coupling: 0.2
    beta: 1.0
    shape: 1.1
    label: A-PC-SBL
  p_omp:
    estimator: p_omp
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
    user_paths: 3
    stop: atoms
    noise_margin: 2.0
    noise_power: null
    atoms_per_path: 1
    label: P-OMP
  p_hsgp:
    estimator: p_hsgp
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
    user_paths: 3
    stop: atoms
    noise_margin: 2.0
    noise_power: null
    atoms_per_path: 1
    step: 0.1
    sweeps: 5
    label: P-HSGP
  p_laomp:
    estimator: p_laomp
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
    user_paths: 3
    stop: atoms
    noise_margin: 2.0
    noise_power: null
    atoms_per_path: 1
    look_ahead: 3
    label: P-LAOMP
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
    subspace: 1000
    kappa: 14.0
    tolerance: 1.0e-08
    order: energy
    label: SI-VBL
  a_omp_noise:
    estimator: a_omp
    earlier_blocks: 0
    bs_paths: 4
    bs_cosines:
    - 0.0
    - 1.0
    polish: 0
    remove_direct: false
    user_paths: 3
    stop: noise
    noise_margin: 2.0
    noise_power: null
    atoms_per_path: 1
    label: A-OMP, noise stop
  p_omp_noise:
    estimator: p_omp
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
    user_paths: 3
    stop: noise
    noise_margin: 2.0
    noise_power: null
    atoms_per_path: 1
    label: P-OMP, noise stop
  p_hsgp_noise:
    estimator: p_hsgp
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
    user_paths: 3
    stop: noise
    noise_margin: 2.0
    noise_power: null
    atoms_per_path: 1
    step: 0.1
    sweeps: 5
    label: P-HSGP, noise stop
  p_laomp_noise:
    estimator: p_laomp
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
    user_paths: 3
    stop: noise
    noise_margin: 2.0
    noise_power: null
    atoms_per_path: 1
    look_ahead: 3
    label: P-LAOMP, noise stop
  p_nomp:
    estimator: p_nomp
    earlier_blocks: 0
    bs_paths: 4
    bs_cosines:
    - 0.0
    - 1.0
    polish: 2
    remove_direct: false
    grid: null
    rings: null
    sampling: curvature
    newton_steps: 3
    cycles: 1
    joint_steps: 2
    prune: true
    degree: 4
    noise_margin: null
    max_atoms: 100
    label: P-NOMP
  gridless:
    estimator: gridless
    earlier_blocks: 0
    margin: 7.5
    beam: 16
    max_paths: 16
    effort: 4000
    delay_window_s: null
    trace: false
    label: Gridless
  crb:
    estimator: crb
    earlier_blocks: 0
    label: Cramér-Rao bound
sweep:
  snr_db:
  - -10
  - -5
  - 0
  - 5
  - 10
  - 15
  - 20
cases: {}
plot:
  x: null
  'y': nmse
  coherence_symbols: null
  main:
  - a_omp
  - a_sbl
  - a_pc_sbl
  - p_omp
  - p_hsgp
  - p_laomp
  - si_vbl
  beside:
    beyond:
    - p_omp
    - p_omp_noise
    - si_vbl
    - p_nomp
    - gridless
    - crb
    stopping:
    - a_omp_noise
    - p_omp_noise
    - p_hsgp_noise
    - p_laomp_noise
    - si_vbl
  time_by: null
jobs: null
backend: joblib
scheduler: null
out: null
time_limit_s: null
recompute: []
metrics: []
metric: {}
