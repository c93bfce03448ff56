# Simultaneous OMP on the polar dictionary, with one support for all subcarriers.
estimator: p_somp
label: P-SOMP
bs_paths: ${scenario.bs_paths}
bs_cosines: ${scenario.bs_cosines}
user_paths: ${scenario.user_paths}
