# P-OMP, stopped at the noise level.
estimator: p_omp
label: P-OMP, noise stop
bs_paths: ${scenario.bs_paths}
bs_cosines: ${scenario.bs_cosines}
user_paths: ${scenario.user_paths}
stop: noise
