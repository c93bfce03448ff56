# A-OMP, stopped at the noise level.
estimator: a_omp
label: A-OMP, noise stop
bs_paths: ${scenario.bs_paths}
bs_cosines: ${scenario.bs_cosines}
user_paths: ${scenario.user_paths}
stop: noise
