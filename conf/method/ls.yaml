# Minimum-norm least squares, which assumes nothing about the channel.
estimator: ls
label: LS
