# Pattern-coupled SBL on the angular dictionary.
estimator: a_pc_sbl
label: A-PC-SBL
bs_paths: ${scenario.bs_paths}
bs_cosines: ${scenario.bs_cosines}
