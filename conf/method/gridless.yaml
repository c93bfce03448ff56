# Direct fit of the physical paths, given neither their number nor the noise power.
estimator: gridless
label: Gridless
