"""This package holds the model of Y: paths, nuisance parameters, and the score of a fit."""
