"""A user nearer than ``distance_m``: each user path gains the bend of an exact spherical wave."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hybridris.estimators.gridless.departures import diffuse
from hybridris.estimators.gridless.departures.base import Departure, shows_first_path, shows_path
from hybridris.estimators.gridless.detect import user_moves
from hybridris.estimators.gridless.model import Fit
from hybridris.estimators.gridless.paths import PLAIN
from hybridris.estimators.gridless.polynomials import shape_of
from hybridris.estimators.gridless.refine import refine
from hybridris.estimators.gridless.sphere import NAME, closest_source, sphere
from hybridris.types import Array

NEARER = 0.8  # of the told distance. That is taken from element 0, and the curvature is seen from the centre.
SURE = 100.0  # energy in noise powers from which a path's curvature is trusted
TIGHT = 100.0  # in precision; a sphere leaves the polynomials little to do, and loose ones would fit the noise
STRONG = 0.1  # of h; such a path is trusted whatever else is amiss
SUSPECT_SHARE = 2e-4  # of the signal; a smaller misfit is not worth a second search
BENT = 3.0  # apertures; nearer than this, patches on the polynomials may be standing in for a sphere
MISLED = 0.12  # of the signal unexplained, from which the RIS-BS paths are in doubt too
FIRST_LEAD = 1.2  # by which a near first path must beat the best far one


def _is_sure(fit: Fit) -> Array:
    """Whether each user path stands well above the noise, and above what is scattered or unexplained."""
    loose = min(fit.unexplained + diffuse.share(fit), STRONG)
    return np.asarray(fit.strengths[1] > max(SURE, loose * fit.strengths[1].sum()))


def nearest_m(fit: Fit) -> float:
    """The distance at which a source straight ahead would bend a wave as much as the most curved user path."""
    surface, sure = fit.data.surface, _is_sure(fit)
    quadratics = shape_of(fit.user.exponent("ris")[sure], surface.shape)[:, [3, 5]]
    longer = -2 * quadratics[:, np.argmax(surface.shape)] / (surface.wavenumber * surface.pitch**2)
    return 1 / max(float(longer.max(initial=0)), 1e-30)


def restarts(fit: Fit, desperate: bool) -> Iterator[Fit]:
    """With the RIS-BS paths found so far, which a near path can give even when it is matched in part; then without."""
    surface, phase = fit.data.surface, fit.user.layout.phase("ris")
    if max(surface.shape) < 3:
        return
    is_on = NAME in fit.user.layout.blocks
    if len(fit.link) and fit.unexplained > (SUSPECT_SHARE if is_on else MISLED) and not desperate:
        yield from _with_closest(fit)
    if is_on and not desperate:
        return
    nearest, patched = nearest_m(fit), len(fit.user.layout.blocks) > 1
    curved = nearest < NEARER * fit.data.nearest_m or (patched and nearest < BENT * surface.aperture)
    if not curved and fit.unexplained < SUSPECT_SHARE:
        return
    near = sphere(surface, len(phase.dechirps))
    flat = replace(phase, means=0 * phase.means, precisions=TIGHT * phase.precisions, rings=np.zeros_like(phase.rings))
    empty = fit.emptied().with_paths(user=fit.user.taken([]).plain().with_terms(flat, near))
    if len(fit.link) and not desperate and (curved or shows_path(fit, near)):
        yield empty.with_paths(link=fit.link if fit.known else fit.link.plain())
        desperate = fit.unexplained > MISLED
    if desperate or shows_first_path(fit, near, FIRST_LEAD):
        yield empty


def _with_closest(fit: Fit) -> Iterator[Fit]:
    """Without its patches, and with a ring for a source that is too close for any of the others, if one is seen."""
    phase = fit.user.layout.phase("ris")
    block = sphere(fit.data.surface, len(phase.dechirps))
    user = fit.user.with_terms(block)
    whole = _is_sure(fit) & (np.abs(user.at_ris[0]).min(axis=1, initial=1) > 0.5)
    plain = user.taken(whole).without_terms(*user.layout.blocks.keys() - {*PLAIN, NAME})
    rest = refine(fit.with_paths(user=plain))
    middle = rest.returned[len(rest.returned) // 2]
    found = closest_source(fit.data.surface, middle * np.exp(-phase.exponent(phase.means[None])[0]))
    assert block.rings is not None
    if shows_path(rest, wider := replace(block, rings=np.vstack([block.rings, found]))):
        for move in user_moves(rest.with_paths(user=rest.user.with_terms(wider)), 1):
            yield refine(move.apply())


def sizes(fit: Fit) -> dict[str, float]:
    nearest = nearest_m(fit)
    return {"distance_m": nearest} if nearest < NEARER * fit.data.nearest_m else {}


WORDS = {"distance_m": lambda far: f"a user nearer than distance_m, at most {far:.2g} m away"}
DEPARTURE = Departure(sizes, WORDS, restarts=restarts)
