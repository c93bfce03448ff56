# P-OMP after a low-rank approximation of Y.
_target_: low_rank.estimate
label: Low-rank P-OMP
rank: 4
