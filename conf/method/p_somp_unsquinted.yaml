# P-SOMP with the same atoms on every subcarrier, as in its paper.
estimator: p_somp
label: P-SOMP, no squint
bs_paths: ${scenario.bs_paths}
bs_cosines: ${scenario.bs_cosines}
user_paths: ${scenario.user_paths}
squint: false
