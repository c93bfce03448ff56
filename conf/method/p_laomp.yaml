# Look-ahead OMP on the polar dictionary, with L1 L2 atoms.
estimator: p_laomp
label: P-LAOMP
bs_paths: ${scenario.bs_paths}
bs_cosines: ${scenario.bs_cosines}
user_paths: ${scenario.user_paths}
stop: atoms
