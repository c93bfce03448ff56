# OMP on the angular dictionary, with L1 L2 atoms.
estimator: a_omp
label: A-OMP
bs_paths: ${scenario.bs_paths}
bs_cosines: ${scenario.bs_cosines}
user_paths: ${scenario.user_paths}
stop: atoms
