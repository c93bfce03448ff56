# P-LAOMP, stopped at the noise level.
estimator: p_laomp
label: P-LAOMP, noise stop
bs_paths: ${scenario.bs_paths}
bs_cosines: ${scenario.bs_cosines}
user_paths: ${scenario.user_paths}
stop: noise
