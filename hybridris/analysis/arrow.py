"""Linear algebra for users who meet only through shared parameters, at a cost linear in their number."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from hybridris.types import Array, RealArray

LOADING = 1e-13  # of the diagonal, for unknowns that the data cannot tell apart at all
WEAKEST = 1e-9  # the least singular value, among columns of unit norm, that is more than rounding


@dataclass(frozen=True, eq=False)
class Share:
    """One user's terms of the bound, over the parameters that it depends on."""

    information: RealArray  # (P, P), from its pilots
    metric: RealArray  # (P, P), which turns a covariance into its NMSE
    priors: RealArray  # (P,), precisions; those of shared parameters count once
    shared: Array  # (P,), whether all users have the parameter


def orthonormal_bases(roots: list[RealArray], shared: int) -> tuple[list[RealArray], int]:
    """New parameters in which the Jacobian of all users' pilots has orthonormal columns.

    ``roots`` has each user's Jacobian, or any matrix of the same Gram matrix, with the ``shared`` columns first. Each
    user gets its old parameters in terms of the new, (P, P'), and the number of new shared ones comes with them.
    """
    own = [_whitener(root[:, shared:], np.linalg.norm(root[:, shared:], axis=0)) for root in roots]
    spans = [root[:, shared:] @ basis for root, basis in zip(roots, own, strict=True)]
    taken = [span.T @ root[:, :shared] for root, span in zip(roots, spans, strict=True)]
    whole = np.vstack([root[:, :shared] for root in roots])
    rest = whole - np.vstack([span @ part for span, part in zip(spans, taken, strict=True)])
    common = _whitener(rest, np.linalg.norm(whole, axis=0))
    bases = [block_diag(common, basis) for basis in own]
    for basis, own_basis, part in zip(bases, own, taken, strict=True):
        basis[shared:, : common.shape[1]] = -own_basis @ part @ common
    return bases, common.shape[1]


def _whitener(columns: RealArray, scales: RealArray) -> RealArray:
    """W for which ``columns`` @ W is an orthonormal basis of their span."""
    scales = np.where(scales > 0, scales, np.inf)  # a line array has no second cosine
    # The SVD of the Jacobian keeps the weakly identifiable directions that squaring it would round away.
    _, strengths, directions = np.linalg.svd(columns / scales, full_matrices=False)
    kept = strengths > WEAKEST * strengths.max(initial=1.0)
    return directions[kept].T / strengths[kept] / scales[:, None]


def summed_trace(shares: Iterable[Share]) -> float:
    """tr(F⁻¹ W), where F adds up the users' information and priors, and W their metrics."""
    total, information, metric = 0.0, np.zeros(()), np.zeros(())
    for share in shares:
        loaded = share.information + np.diag(LOADING * share.information.diagonal())
        own, shared = np.flatnonzero(~share.shared), np.flatnonzero(share.shared)
        covariance = _inverse(loaded[np.ix_(own, own)], share.priors[own])
        total += np.vdot(covariance, share.metric[np.ix_(own, own)])
        following = np.eye(len(loaded))[:, shared]  # how all its parameters move when a shared one does
        following[own] = -covariance @ loaded[np.ix_(own, shared)]
        information = information + loaded[shared] @ following
        metric = metric + following.T @ share.metric @ following
    return float(total + np.vdot(_inverse(information, share.priors[shared]), metric))


def _inverse(information: RealArray, priors: RealArray) -> RealArray:
    whole = information + np.diag(priors + LOADING)
    scales = np.abs(whole.diagonal()) ** -0.5
    return scales[:, None] * np.linalg.inv(scales[:, None] * whole * scales) * scales
