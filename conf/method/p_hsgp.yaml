# Stochastic gradient pursuit on the polar dictionary, with L1 L2 atoms.
estimator: p_hsgp
label: P-HSGP
bs_paths: ${scenario.bs_paths}
bs_cosines: ${scenario.bs_cosines}
user_paths: ${scenario.user_paths}
stop: atoms
