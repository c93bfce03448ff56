# The Cramér-Rao bound for unbiased estimators, computed from the true paths.
estimator: crb
label: Cramér-Rao bound
