# The bound for unbiased estimators, from the true paths.
estimator: crb
label: Cramér-Rao bound
