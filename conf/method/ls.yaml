# Minimum-norm least squares, which assumes nothing of the channel.
estimator: ls
label: LS
