"""`make accuracy`: compare ``gridless`` in the working tree with a commit, trial by trial."""
