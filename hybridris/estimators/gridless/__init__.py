"""This package is our estimator. It fits the paths of both links with no grid, as docs/reference/gridless.md explains.

1. The model is Y = (diag(a) G_RB diag(h ⊙ e) Γ + d 1ᵀ) diag(p) + noise, with a few paths in G_RB and in h.
2. A path is a gain times the exponential of a polynomial over the antennas, the elements and the subcarriers.
3. The score of a fit approximates its negative log evidence. Only a lower score accepts a change (``model/``).
4. The search first removes what shows without any path, such as a direct path or an uncalibrated BS.
5. An FFT matched filter on the residual proposes the next path (``proposals/``).
6. Levenberg-Marquardt refines all parameters together. Many paths are tested at once by a Wald test (``solver.py``).
7. Each extension of the model tests the residual, and is switched on if the score then falls (``effects/``).
8. Paths are dropped, swapped and split, and the search starts again, in the order of one schedule (``search/``).
9. Several users share G_RB, and each is eliminated by a Schur complement. An earlier block can give G_RB a prior.
10. The estimate is a mean of the best fits, or ridge regression if that has more evidence (``output/``).
"""
