"""This package is `make accuracy`. It compares ``gridless`` in the working tree with a commit, trial by trial."""
