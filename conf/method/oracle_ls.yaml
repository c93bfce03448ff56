# Least squares on the true cascaded paths: a reference that sees the truth.
estimator: oracle_ls
label: Oracle LS
