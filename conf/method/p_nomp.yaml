# Polar OMP with Newton refinement off the grid, stopped at the noise level.
estimator: p_nomp
label: P-NOMP
bs_paths: ${scenario.bs_paths}
bs_cosines: ${scenario.bs_cosines}
