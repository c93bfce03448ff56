# Fit of curved waves to power readings. It needs scenario.power.
estimator: power_fit
label: Power fit
