# The paper's method (Algorithms 1 to 3).
estimator: si_vbl
label: SI-VBL
bs_paths: ${scenario.bs_paths}
bs_cosines: ${scenario.bs_cosines}
