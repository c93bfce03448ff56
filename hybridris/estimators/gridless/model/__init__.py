"""The model of Y: paths, nuisance parameters, and the score of a fit."""
