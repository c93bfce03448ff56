# @package _global_
# The polar methods use the grid exactly as the paper words it: it samples the distance, and not the curvature.
methods: [p_omp, p_hsgp, p_laomp, si_vbl]
method:
  p_omp: {sampling: distance}
  p_hsgp: {sampling: distance}
  p_laomp: {sampling: distance}
  si_vbl: {sampling: distance}
plot:
  beside: {beyond: [], stopping: []}
