# Polar OMP with Newton refinement off the grid and a noise stop.
estimator: p_nomp
label: P-NOMP
bs_paths: ${scenario.bs_paths}
bs_cosines: ${scenario.bs_cosines}
