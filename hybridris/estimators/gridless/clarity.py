"""Whether a fit is so clear that the search may spare its second thoughts.

On the tuning seeds, no repair of some 2,400 such fits changed one. Regrowth is never spared: two RIS-BS paths at one
BS angle can pass for a clear fit with twice the user paths.
"""

import numpy as np

from hybridris.estimators.gridless.model import Fit
from hybridris.types import ComplexArray, RealArray

STRONG = 50.0  # noise powers in the weakest path: about three times its penalty
APART = 0.5  # the most correlation between two paths of one link, beyond which one may stand in for both


def is_settled(fit: Fit) -> bool:
    return len(fit.user) > 0 and fit.unexplained == 0


def is_clear(fit: Fit) -> bool:
    """Point paths that leave only noise, each strong and unlike the others."""
    if not (len(fit.link) and len(fit.user) and fit.link.layout.is_plain and fit.user.layout.is_plain):
        return False
    if min(strengths.min() for strengths in fit.strengths) < STRONG or not is_settled(fit):
        return False
    of_link = _correlations(fit.link.at_bs) * _correlations(fit.link.at_ris)
    return bool(max(of_link.max(), _correlations(fit.user.at_ris).max()) < APART)


def _correlations(waves: ComplexArray) -> RealArray:
    """Between each two different paths, from their ``waves`` (K, paths, any) of unit modulus."""
    found = np.abs((waves @ waves.conj().mT).sum(axis=0)) / waves[:, 0].size
    np.fill_diagonal(found, 0)
    return found
