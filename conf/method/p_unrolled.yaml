# SBL on the polar dictionary, unrolled into a network and trained at each point. It needs the extra torch.
estimator: p_unrolled
label: P-Unrolled
bs_paths: ${scenario.bs_paths}
bs_cosines: ${scenario.bs_cosines}
train_samples: 500
