"""This module stores the RIS-BS posterior of a fit as a ``Link``, and reads it as the prior of a later block."""

from dataclasses import replace

import numpy as np

from hybridris.checks import InputError
from hybridris.estimators.gridless.effects import load_effects
from hybridris.estimators.gridless.model.band import Band
from hybridris.estimators.gridless.model.fit import Fit
from hybridris.estimators.gridless.model.nuisance import Nuisance
from hybridris.estimators.gridless.model.paths import PathSet, make_layout
from hybridris.estimators.gridless.model.problem import LinkPrior
from hybridris.estimators.gridless.model.terms import make_delay, make_plane_phase
from hybridris.estimators.gridless.solver import PINNED, Equations
from hybridris.estimators.result import Link
from hybridris.types import RealArray

# The columns of ``Link.parameters`` in format 1. Those not in use have zero precision.
FIRST_LABELS = (
    *("gain_re", "gain_im", "bs_phase_1", "bs_amplitude_1", "bs_phase_3", "ris_phase_1", "ris_phase_2"),
    *("ris_amplitude_1", "ris_amplitude_2", "ris_phase_3", "ris_phase_4", "ris_phase_5"),
)


def make_link(fit: Fit, geometry: Link, blocks: int) -> Link:
    """Add to a link's ``geometry`` the posterior of the RIS-BS paths and the hardware, with all else integrated out."""
    link, equations = fit.link, Equations(fit, user_damping=0)
    hessian, size = equations.hessian, link.values.size
    marginal = hessian[:size, :size] - hessian[:size, size:] @ np.linalg.solve(
        hessian[size:, size:], hessian[size:, :size]
    )
    if fit.problem.prior is None:  # The user's paths can offset these parameters, so holding them loses nothing.
        marginal[link.gauge, link.gauge] += PINNED
    return replace(
        geometry,
        blocks=blocks,
        parameters=link.values,
        precision=_make_positive(marginal),
        labels=link.layout.labels,
        hardware={one.name: one.store() for one in equations.update_posteriors(fit).hardware},
        band=None if link.layout.delay is None else (link.layout.delay.centre, link.layout.delay.spread),
    )


def _make_positive(precision: RealArray) -> RealArray:
    """Flip the negative eigenvalues that rounding leaves between close paths. A later fit would diverge along them."""
    scales = np.sqrt(np.abs(precision.diagonal()))
    values, axes = np.linalg.eigh((precision + precision.T) / (2 * np.outer(scales, scales)))
    axes *= scales[:, None]
    return (axes * np.abs(values)) @ axes.T


def read_prior(link: Link, band: Band) -> LinkPrior:
    """Return the RIS-BS prior that a ``link`` from earlier blocks gives to a block on ``band``."""
    assert link.parameters is not None and link.precision is not None
    labels, bs_shape = link.labels or FIRST_LABELS, link.bs_shape or (link.antennas, 1)
    used = {label for label, precision in zip(labels, link.precision.diagonal(), strict=False) if precision}
    offered = [term for effect in load_effects() for term in effect.link_terms(link.ris_shape, bs_shape)]
    further = [term for term in offered if used.intersection(term.labels)]
    if link.band:
        further.append(make_delay(*link.band))
    layout = make_layout(band, make_plane_phase("bs", bs_shape), make_plane_phase("ris", link.ris_shape), *further)
    if mismatched := used.symmetric_difference(layout.labels):
        raise InputError(
            f"The link is damaged. Its parameters ({', '.join(sorted(mismatched))}) do not match the shapes of its RIS "
            "and BS. Estimate without the link to get a new one."
        )
    columns = [labels.index(label) for label in layout.labels]
    entries = (len(labels) * np.arange(len(link.parameters))[:, None] + columns).ravel()
    hardware = tuple(_read_hardware(link, name, values) for name, values in link.hardware.items())
    return LinkPrior(PathSet(layout, link.parameters[:, columns]), link.precision[np.ix_(entries, entries)], hardware)


def _read_hardware(link: Link, name: str, values: RealArray) -> Nuisance:
    """Return the nuisance whose prior means and variances are the two rows of ``values``."""
    kinds = {kind.name: kind for effect in load_effects() for kind in effect.hardware}
    sizes = {"antennas": link.antennas, "elements": link.ris_shape[0] * link.ris_shape[1]}
    if name not in kinds or values.shape != (2, sizes[str(kinds[name].hardware)]) or not (values[1] > 0).all():
        raise InputError(
            f"The link is damaged. Its hardware entry {name} is not valid for its RIS and BS. "
            "Estimate without the link to get a new one."
        )
    return kinds[name].restore(*values)
