# p_unrolled when it is trained on each case, when it is trained on the paper's ULA at 10 dB alone, and untrained.
methods: [p_unrolled, from_ula, untrained, si_vbl, p_omp, p_omp_noise, p_nomp]
scenario:
  snr_db: 10
sweep:
  case: [ula_0db, ula_10db, few_pilots, upa, path_rich]
cases:
  ula_0db: {snr_db: 0}
  ula_10db: {}
  few_pilots: {pilots: 32}
  upa: {carrier_hz: 28e9, ris_shape: [128, 4]}
  path_rich: {carrier_hz: 28e9, ris_shape: [128, 4], bs_paths: 5, user_paths: 5}
method:
  from_ula:
    estimator: p_unrolled
    label: Trained on the ULA
    bs_paths: ${scenario.bs_paths}
    bs_cosines: ${scenario.bs_cosines}
    train_samples: 500
    train_on: {snr_db: 10, pilots: 80, carrier_hz: 100e9, ris_shape: [256, 1], bs_paths: 4, user_paths: 3}
  untrained:
    estimator: p_unrolled
    label: Untrained
    bs_paths: ${scenario.bs_paths}
    bs_cosines: ${scenario.bs_cosines}
    train_samples: 1
    steps: 0
