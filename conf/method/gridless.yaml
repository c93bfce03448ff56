# Fits the physical paths directly; told neither their number nor the noise.
estimator: gridless
label: Gridless
