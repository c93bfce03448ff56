"""The errors of the two arrays, fitted to all users at once while their paths are held."""

from dataclasses import replace

import numpy as np

from hybridris.estimators.gridless.blocks import Block
from hybridris.estimators.gridless.departures.base import evidence, is_too_large
from hybridris.estimators.gridless.departures.registry import DEPARTURES
from hybridris.estimators.gridless.joint import Eliminated
from hybridris.estimators.gridless.refine import likelihood, total
from hybridris.estimators.gridless.users.group import Group


def calibrated(group: Group) -> Group:
    """After one Gauss-Newton step on the hardware, and one update of its variances."""
    if not (blocks := list(group.hardware)):
        return group
    blocks = [one.learnt(group.fits[0]) if one.means is None and one.posterior is not None else one for one in blocks]
    hessian, descent = total(
        likelihood(part, [block.columns(part) for block in blocks], fit.noise)
        for fit in group.fits
        for part in fit.parts()
    )
    stage = Eliminated(blocks, hessian, np.zeros((len(descent), 1)), descent)
    moves, posteriors = stage.split(stage.solve(np.zeros(1))), stage.split(stage.posterior())
    moved = (replace(one, values=one.values + moves[one.name], posterior=posteriors[one.name]) for one in blocks)
    return group.with_hardware(moved, stage.log_determinant)


def hardware_offers(group: Group) -> list[Block]:
    """The errors that are not yet on and that the residuals speak for, at zero, the best first."""
    fit, found = group.fits[0], []
    sizes = {"antennas": fit.residual.shape[1], "elements": fit.data.surface.elements}
    for kind in (kind for departure in DEPARTURES for kind in departure.hardware):
        block = kind.at_zero(sizes[str(kind.axis)])
        if kind.name not in fit.conditions.acting and not is_too_large(block):
            started, promise, _ = evidence(group.fits, block, [block.columns(one) for one in group.fits])
            found += [(promise, started)] if started and promise > 0 else []
    return [block for _, block in sorted(found, key=lambda pair: -pair[0])]
