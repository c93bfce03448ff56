"""Exact spherical waves, for sources so near that no short polynomial follows their wavefront.

Notes
-----
Each user path gains the bend of an exact spherical wave: its phase less the constant and linear parts, which the path
has already. With u the direction and r the distance from the centre of the RIS, the parameters are w = u/√(1 − |u|²)
and the curvature c = 1/(r (1 + w²)) along the longer side. The data fix c far better than w, and these keep them apart.

A user nearer than ``distance_m``: each user path gains the bend of an exact spherical wave.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from hybridris.channel.surface import Surface
from hybridris.estimators.gridless.effects import diffuse
from hybridris.estimators.gridless.effects.base import Effect, shows_first_path, shows_path
from hybridris.estimators.gridless.model.fit import Fit
from hybridris.estimators.gridless.model.paths import PLAIN
from hybridris.estimators.gridless.model.terms import Term, centred, polynomials, shape_of
from hybridris.estimators.gridless.proposals.paths import propose_user_paths
from hybridris.estimators.gridless.solver import refine
from hybridris.types import Array, ComplexArray, RealArray

NAME = "sphere"
PENALTY = 5.0
RING_STEP = 0.7  # rad rms; coarser than for far users, since there are so many more rings
SCAN_CELLS = 400_000  # rings times elements; it bounds the time of a scan, and so how near the rings reach
MOST_RINGS = 2000
DRAWS = 24  # waves drawn for each ring
STEEPEST = 0.995  # the largest direction cosine
CLOSEST = 0.4  # apertures; the rings never reach nearer
TILT_DEVIATION = 2.0  # of w
STEP = 1e-5  # of a central difference
CLOSE_RANGE = (0.03, 1.0)  # apertures from the axis of the RIS, between which a single close source is sought
CLOSE_STEP = 0.25  # of that distance, between the places first tried
ZOOM = np.linspace(-1, 1, 7)


@dataclass(frozen=True, eq=False)
class Sphere(Term):
    """The values are c, in rad rms of quadratic phase, and w along each axis that the RIS has."""

    surface: Surface
    price: float  # of each path, for the further places where it could be

    def exponent(self, values: RealArray) -> ComplexArray:
        return 1j * _bend(self.surface, values)

    def slopes(self, values: RealArray) -> ComplexArray:
        steps = STEP * np.eye(values.shape[1])
        ahead, behind = (_bend(self.surface, values[:, None] + sign * steps) for sign in (1, -1))
        return 1j * (ahead - behind) / (2 * STEP)

    def occam(self, values: RealArray, information: RealArray) -> float:
        return PENALTY + self.price * len(values)


@lru_cache(maxsize=8)
def _geometry(surface: Surface) -> tuple[RealArray, RealArray, float]:
    """The elements' places (axes, N) in metres, longer side first; the flat polynomials; rad rms for c = 1/m."""
    axes = sorted((axis for axis in (0, 1) if surface.shape[axis] > 1), key=lambda axis: -surface.shape[axis])
    places = surface.pitch * np.array(centred(surface.shape))[axes]
    return places, polynomials(surface.shape)[:3], surface.wavenumber * float(np.std(places[0] ** 2)) / 2


def _bend(surface: Surface, values: RealArray) -> RealArray:
    places, flat, unit = _geometry(surface)
    tilts = values[..., 1:]
    inverse = values[..., :1] / unit * (1 + tilts[..., :1] ** 2)
    along = (tilts / np.sqrt(1 + (tilts**2).sum(axis=-1, keepdims=True))) @ places
    across = np.maximum((places**2).sum(axis=0) - along**2, 0)
    # The distance to each element, less its linear part, in a form that holds out to infinity.
    ahead = 1 - inverse * along
    phases = -surface.wavenumber * inverse * across / (np.sqrt(ahead**2 + inverse**2 * across) + ahead + 1e-12)
    return phases - (phases @ flat.T) @ flat / flat.shape[1]


def _rings(surface: Surface, most: int) -> RealArray:
    """One spherical wave for each cell of a lattice in the polynomials: at ``most`` so many, from the farthest on."""
    places, _, unit = _geometry(surface)
    rng, count = np.random.default_rng(0), DRAWS * most
    inverses = np.sort(rng.random(count)) / (CLOSEST * surface.aperture)
    directions = rng.standard_normal((count, 3))
    directions = STEEPEST * (directions / np.linalg.norm(directions, axis=1, keepdims=True))[:, : len(places)]
    tilts = directions / np.sqrt(1 - (directions**2).sum(axis=1, keepdims=True))
    values = np.column_stack([unit * inverses / (1 + tilts[:, 0] ** 2), tilts])
    # Fewer elements over the same aperture give the same coefficients.
    thinning = max(max(surface.shape) // 16, 1)
    thin = replace(
        surface,
        shape=(-(-surface.shape[0] // thinning), -(-surface.shape[1] // thinning)),
        spacing=surface.spacing * thinning,
    )
    thin = thin if len(_geometry(thin)[0]) == len(places) else surface
    basis = polynomials(thin.shape)[3:].T / (thin.elements * RING_STEP)
    parts = np.array_split(values, 1 + count * thin.elements // 100_000)
    lattice = np.vstack([np.round(_bend(thin, part) @ basis).astype(np.int64) for part in parts])
    first = np.unique(lattice @ rng.integers(2**40, size=lattice.shape[1]), return_index=True)[1]
    return values[np.sort(first)[:most]]


@lru_cache(maxsize=4)
def sphere(surface: Surface, far_rings: int) -> Sphere:
    rings = _rings(surface, int(np.clip(SCAN_CELLS // surface.elements, 1, MOST_RINGS)))
    labels = ("curvature", *(f"tilt_{axis}" for axis in range(rings.shape[1] - 1)))
    precisions = np.array([max(rings[:, 0].max(), 1), *[TILT_DEVIATION] * (rings.shape[1] - 1)]) ** -2.0
    price = float(np.log(max(len(rings) / far_rings, 2)))
    return Sphere(NAME, "ris", labels, np.zeros(len(labels)), precisions, surface, price, rings=rings)


def closest_source(surface: Surface, wave: ComplexArray) -> RealArray:
    """The parameters of the one source beside the longer axis that best gives ``wave`` (N,), whatever its direction.

    Rings for sources this close would number tens of thousands. But the phase step over a few elements changes slowly
    with the source's place, so a coarse grid matches that, and ever longer steps then narrow it down.
    """
    axis = int(np.argmax(surface.shape))
    places, _, unit = _geometry(surface)

    def values_at(along: RealArray, across: RealArray) -> RealArray:
        tilts, inverses = along / across, 1 / (np.hypot(along, across) * surface.aperture)
        return np.column_stack([unit * inverses / (1 + tilts**2), tilts, np.zeros((len(tilts), len(places) - 1))])

    def best(along: RealArray, across: RealArray, lags: list[int]) -> tuple[float, float]:
        flat = wave * np.exp(-1j * _bend(surface, values_at(along, across)))
        lines = np.moveaxis(flat.reshape(-1, *surface.shape[::-1]), 2 - axis, -1)
        index = np.argmax(sum(np.abs(np.vecdot(lines[..., :-lag], lines[..., lag:]).sum(axis=1)) for lag in lags))
        return along[index], across[index]

    distances = np.exp(np.arange(np.log(CLOSE_RANGE[0]), np.log(CLOSE_RANGE[1]), CLOSE_STEP))
    rows = [np.arange(-0.5 - 2 * distance, 0.5 + 2 * distance, CLOSE_STEP * distance) for distance in distances]
    along, across = best(np.concatenate(rows), distances.repeat([len(row) for row in rows]), lags := [1, 2, 3])
    span = 2 * CLOSE_STEP
    while lags[-1] < surface.shape[axis] / 3:
        lags = [lags[-1], 3 * lags[-1] // 2, 2 * lags[-1]]
        for _ in range(2):
            shifts, stretches = (span * one.ravel() for one in np.meshgrid(ZOOM, ZOOM))
            along, across = best(along + across * shifts, across * np.exp(stretches), lags)
            span *= 0.65
    return values_at(np.array([along]), np.array([across]))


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
    loose = min(fit.misfit + diffuse.share(fit), STRONG)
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
    if len(fit.link) and fit.misfit > (SUSPECT_SHARE if is_on else MISLED) and not desperate:
        yield from _with_closest(fit)
    if is_on and not desperate:
        return
    nearest, patched = nearest_m(fit), len(fit.user.layout.blocks) > 1
    curved = nearest < NEARER * fit.data.nearest_m or (patched and nearest < BENT * surface.aperture)
    if not curved and fit.misfit < SUSPECT_SHARE:
        return
    near = sphere(surface, len(phase.dechirps))
    flat = replace(phase, means=0 * phase.means, precisions=TIGHT * phase.precisions, rings=np.zeros_like(phase.rings))
    empty = fit.emptied().with_paths(user=fit.user.taken([]).plain().with_terms(flat, near))
    if len(fit.link) and not desperate and (curved or shows_path(fit, near)):
        yield empty.with_paths(link=fit.link if fit.known else fit.link.plain())
        desperate = fit.misfit > MISLED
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
    middle = rest.back_projection[len(rest.back_projection) // 2]
    found = closest_source(fit.data.surface, middle * np.exp(-phase.exponent(phase.means[None])[0]))
    assert block.rings is not None
    if shows_path(rest, wider := replace(block, rings=np.vstack([block.rings, found]))):
        for move in propose_user_paths(rest.with_paths(user=rest.user.with_terms(wider)), 1):
            yield refine(move.apply())


def sizes(fit: Fit) -> dict[str, float]:
    nearest = nearest_m(fit)
    return {"distance_m": nearest} if nearest < NEARER * fit.data.nearest_m else {}


WORDS = {"distance_m": lambda far: f"a user nearer than distance_m, at most {far:.2g} m away"}
EFFECT = Effect(sizes, WORDS, restarts=restarts)
