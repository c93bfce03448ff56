# Double-structured OMP over the users (Wei, Shen and Dai, 2021).
estimator: ds_omp
label: DS-OMP
bs_paths: ${scenario.bs_paths}
bs_cosines: ${scenario.bs_cosines}
user_paths: ${scenario.user_paths}
