"""Between a fit and the link that later blocks start from."""

from dataclasses import replace

import numpy as np

from hybridris.checks import InputError
from hybridris.estimators.gridless.blocks import Block
from hybridris.estimators.gridless.data import Belief
from hybridris.estimators.gridless.departures import visibility, wavefront
from hybridris.estimators.gridless.departures.registry import DEPARTURES
from hybridris.estimators.gridless.joint import Joint
from hybridris.estimators.gridless.model import Fit
from hybridris.estimators.gridless.paths import GAIN, Layout, PathSet
from hybridris.estimators.gridless.terms import plane_phase
from hybridris.estimators.result import Link
from hybridris.types import RealArray

PINNED = 1e7  # a precision that holds a parameter still
# The columns of ``Link.parameters`` in format 1. Those not in use have zero precision.
FIRST_LABELS = (
    *("gain_re", "gain_im", "bs_phase_1", "bs_amplitude_1", "bs_phase_3", "ris_phase_1", "ris_phase_2"),
    *("ris_amplitude_1", "ris_amplitude_2", "ris_phase_3", "ris_phase_4", "ris_phase_5"),
)


def link_of(fit: Fit, bare: Link, blocks: int) -> Link:
    """``bare`` with the belief over the RIS-BS paths and the hardware, and all else of this block integrated out."""
    joint, size, layout = Joint(fit), fit.link.values.size, fit.link.layout
    cross = joint.hessian[size:, :size]
    marginal = joint.hessian[:size, :size] - cross.T @ np.linalg.solve(joint.hessian[size:, size:], cross)
    if fit.data.belief is None:
        # The strongest path's gain and RIS direction can trade with the user's, so holding them costs nothing.
        held = np.argmax(np.abs(fit.link.gains)) * layout.width + np.r_[GAIN, layout.columns["ris_phase"]]
        marginal[held, held] += PINNED
    hardware = {block.name: np.array([block.values, block.posterior]) for block in joint.blocks() if block.axis}
    belief = {"parameters": fit.link.values, "precision": _positive(marginal), "labels": layout.labels}
    return replace(bare, blocks=blocks, hardware=hardware, **belief)  # type: ignore[arg-type]


def _positive(precision: RealArray) -> RealArray:
    """Without the negative directions that rounding leaves between close paths, which a later fit would follow."""
    scales = np.sqrt(np.abs(precision.diagonal()))
    values, axes = np.linalg.eigh((precision + precision.T) / (2 * np.outer(scales, scales)))
    axes *= scales[:, None]
    return (axes * np.abs(values)) @ axes.T


def belief_of(link: Link) -> Belief:
    """The inverse of ``link_of``."""
    assert link.parameters is not None and link.precision is not None
    labels, bs_shape = link.labels or FIRST_LABELS, link.bs_shape or (link.antennas, 1)
    used = {label for label, precision in zip(labels, link.precision.diagonal(), strict=False) if precision}
    offered = [*wavefront.link_terms(link.ris_shape, bs_shape), visibility.edges(link.ris_shape)]
    further = [block for block in offered if used.intersection(block.labels)]
    layout = Layout(plane_phase("bs", bs_shape), plane_phase("ris", link.ris_shape), *further)
    if strays := used.symmetric_difference(layout.labels):
        raise InputError(f"the link is damaged: its parameters do not fit its arrays ({', '.join(sorted(strays))})")
    columns = [labels.index(label) for label in layout.labels]
    entries = (len(labels) * np.arange(len(link.parameters))[:, None] + columns).ravel()
    hardware = tuple(_block(link, name, values) for name, values in link.hardware.items())
    return Belief(PathSet(layout, link.parameters[:, columns]), link.precision[np.ix_(entries, entries)], hardware)


def _block(link: Link, name: str, values: RealArray) -> Block:
    kinds = {kind.name: kind for departure in DEPARTURES for kind in departure.hardware}
    sizes = {"antennas": link.antennas, "elements": link.ris_shape[0] * link.ris_shape[1]}
    if name not in kinds or values.shape != (2, sizes[str(kinds[name].axis)]) or not (values[1] > 0).all():
        raise InputError(f"the link is damaged: its {name} does not fit its arrays")
    return kinds[name](values[0], values[1], means=values[0], posterior=values[1])
