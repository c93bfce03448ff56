# Double-structured OMP over the users.
estimator: ds_omp
label: DS-OMP
bs_paths: ${scenario.bs_paths}
bs_cosines: ${scenario.bs_cosines}
user_paths: ${scenario.user_paths}
