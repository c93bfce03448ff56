# Sparse Bayesian learning on the angular dictionary.
estimator: a_sbl
label: A-SBL
bs_paths: ${scenario.bs_paths}
bs_cosines: ${scenario.bs_cosines}
