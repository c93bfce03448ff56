"""New paths, at gain 0, that no scan of the residual would offer, since paths in the fit already imitate them."""

import numpy as np

from hybridris.estimators.gridless.model import Fit
from hybridris.estimators.gridless.paths import PathSet
from hybridris.types import RealArray

TWIN_STEP = 0.6  # rad rms of linear phase, a third of a beam
TWINNED = 4  # the strongest paths of each link
SAME_BEAM = 0.5  # the least overlap, in energy, of two paths at one BS angle


def twins(fit: Fit) -> tuple[PathSet, PathSet]:
    """Beside each strong path, in each direction and in delay: two paths within a beam are first found as one."""

    def beside(paths: PathSet) -> PathSet:
        strong, steps = paths.strongest(TWINNED), TWIN_STEP * np.eye(_directions(paths).shape[1])
        return _shifted(strong.taken(np.arange(len(strong)).repeat(len(steps))), np.tile(steps, (len(strong), 1)))

    return beside(fit.link), beside(fit.user)


def swaps(fit: Fit) -> tuple[PathSet, PathSet]:
    """Each weaker path as one of the other link.

    A RIS-BS path at the BS angle of the strongest one gives, with the strongest user path, what a user path would.
    """
    link, user = (int(np.abs(paths.gains).argmax()) for paths in (fit.link, fit.user))
    overlaps = np.abs(np.vecdot(fit.steering[:, link, None], fit.steering).sum(axis=0)) ** 2
    beside = (overlaps > SAME_BEAM * overlaps[link]) & (np.arange(len(fit.link)) != link)
    as_link = np.delete(_directions(fit.user) - _directions(fit.user)[user], user, axis=0)
    as_user = (_directions(fit.link) - _directions(fit.link)[link])[beside]
    return _shifted(fit.link.taken([link] * len(as_link)), as_link), _shifted(
        fit.user.taken([user] * len(as_user)), as_user
    )


def _directions(paths: PathSet) -> RealArray:
    """Along each axis of the RIS, and then the delay if there is one: what adds up over the two links."""
    along = paths["ris_phase"][:, : paths.layout.phase("ris").axes]
    return np.hstack([along, paths["delay"]]) if paths.layout.delay and not paths.layout.band.is_narrow else along


def _shifted(paths: PathSet, shifts: RealArray) -> PathSet:
    phases, axes = paths["ris_phase"].copy(), paths.layout.phase("ris").axes
    phases[:, :axes] += shifts[:, :axes]
    if shifts.shape[1] > axes:
        paths = paths.with_values("delay", paths["delay"] + shifts[:, axes:])
    return paths.with_values("ris_phase", phases).with_gains(0 * paths.gains)
