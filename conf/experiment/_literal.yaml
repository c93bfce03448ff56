# @package _global_
# The polar methods on the literal reading of the paper's grid, which samples distance and not curvature.
methods: [p_omp, p_hsgp, p_laomp, si_vbl]
method:
  p_omp: {sampling: distance}
  p_hsgp: {sampling: distance}
  p_laomp: {sampling: distance}
  si_vbl: {sampling: distance}
plot:
  beside: {beyond: [], stopping: []}
