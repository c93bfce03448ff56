"""Between a fit and the link that later blocks start from."""

from dataclasses import replace

import numpy as np

from hybridris.checks import InputError
from hybridris.estimators.gridless.effects import wavefront
from hybridris.estimators.gridless.effects.registry import EFFECTS
from hybridris.estimators.gridless.effects.visibility import edges
from hybridris.estimators.gridless.model.band import Band
from hybridris.estimators.gridless.model.nuisance import Nuisance
from hybridris.estimators.gridless.model.paths import Layout, PathSet
from hybridris.estimators.gridless.model.problem import LinkPrior
from hybridris.estimators.gridless.model.terms import delay, plane_phase
from hybridris.estimators.gridless.search.several_users import Group, SchurSystem
from hybridris.estimators.result import Link
from hybridris.types import RealArray

PINNED = 1e7  # a precision that holds a parameter still
# The columns of ``Link.parameters`` in format 1. Those not in use have zero precision.
FIRST_LABELS = (
    *("gain_re", "gain_im", "bs_phase_1", "bs_amplitude_1", "bs_phase_3", "ris_phase_1", "ris_phase_2"),
    *("ris_amplitude_1", "ris_amplitude_2", "ris_phase_3", "ris_phase_4", "ris_phase_5"),
)


def make_link(group: Group, bare: Link, blocks: int) -> Link:
    """``bare`` with the belief over the RIS-BS paths and the hardware, and all else of this block integrated out."""
    link, arrow = group.link, SchurSystem(group)
    marginal = arrow.reduced(0)[0]
    if group.belief is None:  # holding what the two links trade freely costs nothing
        marginal[link.gauge, link.gauge] += PINNED
    shared = group.hardware if len(group.fits) > 1 else arrow.joints[0].blocks()
    return replace(
        bare,
        blocks=blocks,
        parameters=link.values,
        precision=_positive(marginal),
        labels=link.layout.labels,
        hardware={block.name: np.array([block.values, block.posterior]) for block in shared if block.axis},
        band=None if link.layout.delay is None else (link.layout.delay.centre, link.layout.delay.spread),
    )


def _positive(precision: RealArray) -> RealArray:
    """Without the negative directions that rounding leaves between close paths, which a later fit would follow."""
    scales = np.sqrt(np.abs(precision.diagonal()))
    values, axes = np.linalg.eigh((precision + precision.T) / (2 * np.outer(scales, scales)))
    axes *= scales[:, None]
    return (axes * np.abs(values)) @ axes.T


def read_prior(link: Link, band: Band) -> LinkPrior:
    """The inverse of ``link_of``, for a block on ``band``."""
    assert link.parameters is not None and link.precision is not None
    labels, bs_shape = link.labels or FIRST_LABELS, link.bs_shape or (link.antennas, 1)
    used = {label for label, precision in zip(labels, link.precision.diagonal(), strict=False) if precision}
    offered = [*wavefront.link_terms(link.ris_shape, bs_shape), edges(link.ris_shape)]
    further = [block for block in offered if used.intersection(block.labels)]
    further += [delay(*link.band)] if link.band else []
    layout = Layout(band, plane_phase("bs", bs_shape), plane_phase("ris", link.ris_shape), *further)
    if strays := used.symmetric_difference(layout.labels):
        raise InputError(f"the link is damaged: its parameters do not fit its arrays ({', '.join(sorted(strays))})")
    columns = [labels.index(label) for label in layout.labels]
    entries = (len(labels) * np.arange(len(link.parameters))[:, None] + columns).ravel()
    hardware = tuple(_block(link, name, values) for name, values in link.hardware.items())
    return LinkPrior(PathSet(layout, link.parameters[:, columns]), link.precision[np.ix_(entries, entries)], hardware)


def _block(link: Link, name: str, values: RealArray) -> Nuisance:
    kinds = {kind.name: kind for effect in EFFECTS for kind in effect.hardware}
    sizes = {"antennas": link.antennas, "elements": link.ris_shape[0] * link.ris_shape[1]}
    if name not in kinds or values.shape != (2, sizes[str(kinds[name].axis)]) or not (values[1] > 0).all():
        raise InputError(f"the link is damaged: its {name} does not fit its arrays")
    return kinds[name](values[0], values[1], means=values[0], posterior=values[1])
