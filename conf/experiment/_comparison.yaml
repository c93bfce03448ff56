# @package _global_
# The part that all comparisons share: every method runs on the same trials, and there are three figures.
methods: [a_omp, a_sbl, a_pc_sbl, p_omp, p_hsgp, p_laomp, si_vbl,
          a_omp_noise, p_omp_noise, p_hsgp_noise, p_laomp_noise, p_nomp, gridless, crb]
plot:
  main: [a_omp, a_sbl, a_pc_sbl, p_omp, p_hsgp, p_laomp, si_vbl]
  beside:
    beyond: [p_omp, p_omp_noise, si_vbl, p_nomp, gridless, crb]
    stopping: [a_omp_noise, p_omp_noise, p_hsgp_noise, p_laomp_noise, si_vbl]
