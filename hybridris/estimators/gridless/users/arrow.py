"""The normal equations of a link and all its users, and one step on them.

Notes
-----
Users meet only through the link, so the Hessian is an arrow. Each user's block is eliminated, which leaves a system in
the link alone at a cost linear in the users. New RIS-BS paths are tested in it, on the evidence of all users at once.
"""

import numpy as np

from hybridris.estimators.gridless.joint import Joint
from hybridris.estimators.gridless.model import Fit
from hybridris.estimators.gridless.paths import PathSet
from hybridris.estimators.gridless.selection import LOADING, plans, step_without, unpaid
from hybridris.estimators.gridless.settle import PINNED, learnt
from hybridris.estimators.gridless.users.group import Group
from hybridris.types import RealArray


class Arrow:
    def __init__(self, group: Group) -> None:
        self.group, self._size = group, group.link.values.size
        self.joints = [Joint(fit, with_link=True) for fit in group.fits if len(fit.user)]

    def _solved(self, joint: Joint, damping: float) -> tuple[RealArray, RealArray]:
        """A user's step is the first of these, less the second times the link's."""
        own, size = joint.hessian[self._size :, self._size :], self._size
        sides = np.column_stack([joint.descent[size:], joint.hessian[size:, :size]])
        solved = np.linalg.solve(own + np.diag(damping * own.diagonal()), sides)
        return solved[:, 0], solved[:, 1:]

    def reduced(self, damping: float = LOADING) -> tuple[RealArray, RealArray]:
        """The equations of the link, with every user free to follow it."""
        size = self._size
        hessian, descent = np.zeros((size, size)), np.zeros(size)
        for joint in self.joints:
            (alone, following), cross = self._solved(joint, damping), joint.hessian[:size, size:]
            hessian += joint.hessian[:size, :size] - cross @ following
            descent += joint.descent[:size] - cross @ alone
        if len(self.group.fits) > 1:
            self.group.prior.add_to(hessian, descent)
        return hessian, descent

    def pinned(self, damping: float = LOADING) -> tuple[RealArray, RealArray]:
        """The same with what the two links trade freely held, so that the other gains can be judged."""
        hessian, descent = self.reduced(damping)
        if self.group.belief is None:
            gauge = self.group.link.gauge
            hessian[gauge, gauge] += PINNED * sum(joint.hessian[gauge, gauge] for joint in self.joints)
        return hessian, descent

    def moved(self, link: PathSet, step: RealArray, damping: float, share: float) -> Group:
        """On ``link``, with each user moved by ``share`` of what goes with the link's ``step``."""
        joints, fits = iter(self.joints), []
        for fit in self.group.fits:
            if not len(fit.user):
                fits.append(fit.with_paths(link=link))
                continue
            alone, following = self._solved(joint := next(joints), damping)
            own = alone - following @ step
            conditions = joint.conditions(np.concatenate([step, own]), share)
            fits.append(learnt(Fit(fit.data, link, fit.user.moved(share * own), conditions)))
        return self.group.with_fits(fits)


def stepped(before: Group, offers: PathSet) -> Group:
    """After one step, with those of the RIS-BS paths, old or on offer at gain 0, that pay for themselves."""
    group = before.with_link(before.link.joined(offers.values[: before.room]))
    arrow, link = Arrow(group), group.link
    failed = unpaid([link], group.penalties, group.prior.known, *arrow.pinned())
    for dropped, damping, share, grace in plans([link], failed, group.fits[0].data.link_penalty):
        if (step := step_without([link], dropped, *arrow.pinned(damping), damping)) is not None:
            kept = link.moved(share * step).taken([path for path in range(len(link)) if path not in dropped])
            if (moved := arrow.moved(kept, step, damping, share)).score < before.score + grace:
                return moved
    return before
