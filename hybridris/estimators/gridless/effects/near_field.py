"""This effect is a user nearer than ``distance_m``. Each user path gains the bend of an exact spherical wave.

Notes
-----
No short polynomial follows the wavefront of so near a source. The bend is its phase less the constant and linear parts,
which the path has already. With u the direction and r the distance from the centre of the RIS, the parameters are
w = u/√(1 − |u|²) and the curvature c = 1/(r (1 + w²)) along the longer side. The data fix c far better than w, and
these parameters keep the two apart.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from hybridris.channel.geometry import Surface, scale_spacing
from hybridris.estimators.gridless.effects.base import Effect, can_restart, is_patched, keep_link, shows_path
from hybridris.estimators.gridless.model.fit import Fit, Proposal
from hybridris.estimators.gridless.model.paths import PLAIN
from hybridris.estimators.gridless.model.terms import (
    Polynomial,
    Term,
    find_distinct_rows,
    fit_quadratics,
    make_polynomials,
)
from hybridris.estimators.gridless.proposals.paths import propose_user_paths
from hybridris.estimators.gridless.search import tuning
from hybridris.estimators.gridless.search.steps import Greedy
from hybridris.estimators.gridless.solver import refine
from hybridris.types import Array, ComplexArray, RealArray, make_phasors, power

NAME = "sphere"
SPHERE_STEP = 0.7  # rad rms between two rings. It is coarser than for far users, since there are many more rings.
SCAN_CELLS = 400_000  # rings times elements. It bounds the time of a scan, and so how near the rings reach.
MOST_RINGS = 2000  # rings. It bounds the time of a scan on a small RIS.
DRAWS = 24  # random waves for each ring, so that few cells of the lattice stay empty
STEEPEST = 0.995  # the largest direction cosine of those waves, which keeps w finite
TILT_DEVIATION = 2.0  # the rms of the prior on w. It covers directions up to about 75° from broadside.
CLOSEST = 0.4  # apertures. The rings reach no nearer, and ``_find_closest_source`` takes over.
CLOSE_RANGE = (0.03, 1.0)  # apertures from the axis of the RIS, between which a single close source is sought
CLOSE_STEP = 0.25  # of that distance, between the places that are first tried
NEARER = 0.8  # of the given distance_m. That is measured from element 0, and the curvature from the centre.
TIGHT = 100.0  # times the usual precision of the polynomials. With a sphere, loose ones fit the noise (near_user).


@dataclass(frozen=True, eq=False)
class Sphere(Term):
    """A Sphere is a term whose values are c, in rad rms of quadratic phase, and w along each axis that the RIS has."""

    surface: Surface
    path_penalty: float  # of each path, for the further places where it could be

    def compute_exponent(self, values: RealArray) -> ComplexArray:
        return 1j * _bend(self.surface, values)

    def compute_slopes(self, values: RealArray) -> ComplexArray:
        """Return the derivatives by central differences."""
        steps = 1e-5 * np.eye(values.shape[1])
        ahead, behind = (_bend(self.surface, values[:, None] + sign * steps) for sign in (1, -1))
        return 1j * (ahead - behind) / (2 * steps[0, 0])

    def compute_penalty(self, values: RealArray, information: RealArray) -> float:
        return self.path_penalty * len(values)


@lru_cache(maxsize=8)
def _measure_geometry(surface: Surface) -> tuple[RealArray, RealArray, float]:
    """Return the places of the elements, the flat polynomials, and the rms phase in radians for c = 1/m.

    The places are (axes, N), in metres, with the longer side first.
    """
    axes = sorted((axis for axis in (0, 1) if surface.shape[axis] > 1), key=lambda axis: -surface.shape[axis])
    places = surface.centred_positions().T[axes]
    return places, make_polynomials(surface.shape)[:3], surface.wavenumber * float(np.std(places[0] ** 2)) / 2


def _bend(surface: Surface, values: RealArray) -> RealArray:
    """Return the phase of each spherical wave, less its constant and linear parts, (…, N)."""
    places, flat, unit = _measure_geometry(surface)
    tilts = values[..., 1:]
    inverse = values[..., :1] / unit * (1 + tilts[..., :1] ** 2)
    along = (tilts / np.sqrt(1 + (tilts**2).sum(axis=-1, keepdims=True))) @ places
    across = np.maximum((places**2).sum(axis=0) - along**2, 0)
    # The distance to each element, less its linear part, in a form that holds out to infinity.
    ahead = 1 - inverse * along
    phases = -surface.wavenumber * inverse * across / (np.sqrt(ahead**2 + inverse**2 * across) + ahead + 1e-12)
    return phases - (phases @ flat.T) @ flat / flat.shape[1]


def _sample_rings(surface: Surface, most: int) -> RealArray:
    """Return one spherical wave for each cell of a lattice in the polynomials: the ``most`` farthest ones."""
    places, _, unit = _measure_geometry(surface)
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
        spacing=scale_spacing(surface.spacing, thinning),
    )
    thin = thin if len(_measure_geometry(thin)[0]) == len(places) else surface
    basis = make_polynomials(thin.shape)[3:].T / (thin.elements * SPHERE_STEP)
    parts = np.array_split(values, 1 + count * thin.elements // 100_000)
    lattice = np.vstack([np.round(_bend(thin, part) @ basis) for part in parts])
    return values[np.sort(find_distinct_rows(lattice)[0])[:most]]


@lru_cache(maxsize=4)
def make_sphere(surface: Surface, far_rings: int) -> Sphere:
    rings = _sample_rings(surface, int(np.clip(SCAN_CELLS // surface.elements, 1, MOST_RINGS)))
    labels = ("curvature", *(f"tilt_{axis}" for axis in range(rings.shape[1] - 1)))
    precisions = np.array([max(rings[:, 0].max(), 1), *[TILT_DEVIATION] * (rings.shape[1] - 1)]) ** -2.0
    penalty = float(np.log(max(len(rings) / far_rings, 2)))
    return Sphere(NAME, "ris", labels, np.zeros(len(labels)), precisions, surface, penalty, rings=rings)


def _find_closest_source(surface: Surface, wave: ComplexArray) -> RealArray:
    """Return the parameters of the source beside the longer axis that best gives ``wave`` (N,), in any direction.

    Rings for sources this close would number tens of thousands. But the phase step over a few elements changes slowly
    with the source's place, so a coarse grid matches that, and ever longer steps then narrow it down.
    """
    axis = int(np.argmax(surface.shape))
    places, _, unit = _measure_geometry(surface)

    def make_values(along: RealArray, across: RealArray) -> RealArray:
        tilts, inverses = along / across, 1 / (np.hypot(along, across) * surface.aperture)
        return np.column_stack([unit * inverses / (1 + tilts**2), tilts, np.zeros((len(tilts), len(places) - 1))])

    def find_best(along: RealArray, across: RealArray, lags: list[int]) -> tuple[float, float]:
        flat = wave * make_phasors(-_bend(surface, make_values(along, across)))
        lines = np.moveaxis(flat.reshape(-1, *surface.shape[::-1]), 2 - axis, -1)
        index = np.argmax(sum(np.abs(np.vecdot(lines[..., :-lag], lines[..., lag:]).sum(axis=1)) for lag in lags))
        return along[index], across[index]

    distances = np.exp(np.arange(np.log(CLOSE_RANGE[0]), np.log(CLOSE_RANGE[1]), CLOSE_STEP))
    rows = [np.arange(-0.5 - 2 * distance, 0.5 + 2 * distance, CLOSE_STEP * distance) for distance in distances]
    lags = [1, 2, 3]
    along, across = find_best(np.concatenate(rows), distances.repeat([len(row) for row in rows]), lags)
    span = 2 * CLOSE_STEP
    while lags[-1] < surface.shape[axis] / 3:
        lags = [lags[-1], 3 * lags[-1] // 2, 2 * lags[-1]]
        for _ in range(2):
            shifts, stretches = (span * one.ravel() for one in np.meshgrid(*[np.linspace(-1, 1, 7)] * 2))
            along, across = find_best(along + across * shifts, across * np.exp(stretches), lags)
            span *= 0.65
    return make_values(np.array([along]), np.array([across]))


@lru_cache(maxsize=4)
def _flatten(phase: Polynomial) -> Polynomial:
    """Return the polynomial phase of a user path that also has a sphere."""
    return replace(phase, means=0 * phase.means, precisions=TIGHT * phase.precisions, rings=0 * phase.means[None])


def _get_sphere(fit: Fit) -> Sphere:
    rings = fit.data.user_layout.get_phase("ris").rings
    assert rings is not None
    return make_sphere(fit.data.surface, len(rings))


def _find_trusted(fit: Fit) -> Array:
    """Return whether each user path stands well above the noise, and above what is scattered or unexplained."""
    strengths, loose = fit.user.strengths[1], min(fit.misfit + fit.user.scattered_share, tuning.STALL_SHARE)
    return np.asarray(strengths > max(tuning.STRONG_PATH, loose * strengths.sum()))


def _measure_distance(fit: Fit) -> float:
    """Return the distance in metres of a broadside source whose wave is as curved as the most curved user path."""
    surface = fit.data.surface
    quadratics = fit_quadratics(fit.user.paths.compute_exponent("ris")[_find_trusted(fit)], surface.shape)[:, [3, 5]]
    longer = (-2 * quadratics / (surface.wavenumber * surface.pitches**2))[:, np.argmax(surface.shape)]
    return 1 / max(float(longer.max(initial=0)), 1e-30)


def _add_spheres(start: Fit) -> Fit:
    paths = start.user.paths
    return start.with_paths(user=paths.with_terms(_flatten(paths.layout.get_phase("ris")), _get_sphere(start)))


def restart(fit: Fit) -> Iterator[Proposal]:
    """Search for the user's paths anew, as spheres."""
    if max(fit.data.surface.shape) < 3 or not can_restart(fit):
        return
    if fit.misfit > tuning.LOST_MISFIT:
        yield Proposal("spherical waves, new link", lambda: _add_spheres(keep_link(fit)))
    elif _looks_near(fit):
        yield Proposal("spherical waves", lambda: _add_spheres(keep_link(fit)))
    if fit.user.paths.has(NAME) and report(fit):
        is_suspect = fit.misfit > 0 or fit.is_dense or len(fit.user.paths) > tuning.FEW_PATHS
    else:
        is_suspect = fit.misfit > tuning.LARGE_MISFIT
    if is_suspect:
        yield from _propose_closest(fit)


def simplify(fit: Fit) -> Iterator[Proposal]:
    """Propose one far path in place of the spheres. If they were found before a dense effect, they may imitate it."""
    if fit.is_dense and fit.user.paths.has(NAME) and report(fit):
        dense = [replace(one, values=0 * one.values) for one in fit.nuisances.values() if one.dense]
        for first in propose_user_paths(keep_link(fit), 1):
            yield Proposal("no spheres", partial(first.make().with_nuisances, *dense))


def _looks_near(fit: Fit) -> bool:
    """Return whether a near user shows as too curved a path, as many spurious paths, or in the residual."""
    distance, nearest, paths = _measure_distance(fit), fit.data.nearest_m, fit.user.paths
    excess = (1 / distance - 1 / nearest) * _measure_geometry(fit.data.surface)[2]  # in rad rms
    if excess > 1 and not paths.has(NAME) and (fit.misfit > 0 or fit.is_dense or distance < NEARER * nearest):
        return True
    has_many = 2 * len(paths) > tuning.MANY_PATHS or fit.is_dense
    if has_many and is_patched(fit) and nearest < 10 * fit.data.surface.aperture:
        return True
    return fit.misfit > tuning.SLIGHT_MISFIT and shows_path(fit, _get_sphere(fit))


def fall_back(fit: Fit) -> Iterator[Proposal]:
    if max(fit.data.surface.shape) >= 3:
        yield Proposal("spherical waves, wider", lambda: Greedy(tuning.WIDTH)(_add_spheres(fit.start_over()))[0])


def _propose_closest(fit: Fit) -> Iterator[Proposal]:
    """Propose a source that is too close for any ring. Any path may only imitate it, so each try keeps one fewer."""
    sphere, phase = _get_sphere(fit), fit.user.paths.layout.get_phase("ris")
    paths, plain = fit.user.paths.with_terms(sphere), fit.without_user()
    order = np.argsort(-power(paths.gains) * power(paths.at_ris[0]).sum(axis=1))
    paths = paths.without_terms(*paths.layout.terms.keys() - {*PLAIN, NAME})
    for count in range(min(len(paths), tuning.STARTS), 0, -1):
        rest = refine(plain.with_paths(user=paths.take(order[:count])))
        middle = rest.user.back_projection[len(fit.data.band) // 2]
        found = _find_closest_source(fit.data.surface, middle * np.exp(-phase.compute_exponent(phase.means[None])[0]))
        close = replace(sphere, rings=found)
        if shows_path(rest, close):
            for one in propose_user_paths(rest.with_paths(user=rest.user.paths.with_terms(close)), 1):
                start = refine(one.make())
                name = f"a close source beside {count} paths"
                yield Proposal(name, partial(start.with_paths, user=start.user.paths.with_terms(sphere)))


def report(fit: Fit) -> dict[str, float]:
    distance = _measure_distance(fit)
    return {"distance_m": distance} if distance < NEARER * max(fit.data.nearest_m, fit.data.given_nearest_m) else {}


PHRASES = {"distance_m": lambda far: f"a user nearer than distance_m, at most {far:.2g} m away if the BS is far"}
EFFECT = Effect(restart=restart, fall_back=fall_back, simplify=simplify, report=report, phrases=PHRASES, order=60)
