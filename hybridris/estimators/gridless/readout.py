"""Between a fit and the outside: physical paths, and the link that later blocks start from."""

import numpy as np

from hybridris.channel.surface import Surface
from hybridris.estimators.gridless.model import Belief, Fit
from hybridris.estimators.gridless.terms import BS_TERMS, FREE, LINK_TERMS, LINK_WIDTH, Groups, Side, centred
from hybridris.estimators.observation import Observation, new_link
from hybridris.estimators.result import Link, Paths
from hybridris.types import RealArray

PINNED = 1e7  # a precision that holds a parameter still
NEW_PATH_DEVIATION = 0.1  # prior of the departures of a path that joins a kept link


def _shape_of(coefficients: RealArray, side: Side, shape: tuple[int, int]) -> RealArray:
    """Each path's phase as a least-squares combination of (1, y, z, y², yz, z²), in pitches: shape (paths, 6)."""
    y, z = centred(shape)
    powers = np.array([y**0, y, z, y * y * (shape[0] > 2), y * z, z * z * (shape[1] > 2)])
    return np.linalg.lstsq(powers.T, (coefficients @ side.functions).imag.T, rcond=None)[0].T


def _wrap(steps: RealArray) -> RealArray:
    """Radians an element, as a multiple of π in [−1, 1)."""
    return (steps / np.pi + 1) % 2 - 1


def paths_of(fit: Fit, surface: Surface, channel_scale: float) -> Paths:
    terms, split = fit.layout.terms, fit.layout.split
    links, users = np.argsort(-np.abs(fit.link_gains)), np.argsort(-np.abs(fit.user_gains))
    at_bs = _shape_of(fit.link[links, 2:split], terms.bs, (len(fit.residual), 1))
    departing = _shape_of(fit.link[links, split:], terms.link, surface.shape)
    arriving = _shape_of(fit.user[users, 2:], terms.user, surface.shape)
    link_gains = fit.link_gains[links] * np.exp(1j * (at_bs[:, 0] + departing[:, 0]))
    shared, factor = (departing[0], link_gains[0]) if len(links) else (np.zeros(6), 1.0)
    return Paths(
        bs_cosines=_wrap(at_bs[:, 1]),
        bs_gains=link_gains / factor,
        bs_directions=_wrap(shared[1:3] - departing[:, 1:3]) / (2 * surface.spacing),
        user_gains=fit.user_gains[users] * np.exp(1j * arriving[:, 0]) * factor * channel_scale,
        user_directions=_wrap(shared[1:3] + arriving[:, 1:3]) / (2 * surface.spacing),
        user_curvatures=-(shared[3:] + arriving[:, 3:]) / (surface.wavenumber * surface.pitch**2),
    )


def _entries(columns: np.ndarray, paths: int) -> np.ndarray:
    return (LINK_WIDTH * np.arange(paths)[:, None] + columns).ravel()


def link_of(fit: Fit, observation: Observation, bs_cosines: RealArray, blocks: int) -> Link:
    """The belief over the RIS-BS paths, with this block's user integrated out. Unused terms have zero precision."""
    if not len(fit.user):
        return new_link(observation, bs_cosines)
    hessian, size = fit.normal_equations[0], fit.link.size
    cross = hessian[size:, :size]
    marginal = hessian[:size, :size] - cross.T @ np.linalg.solve(hessian[size:, size:], cross)
    if fit.data.belief is None:
        # The strongest path's gain and RIS direction can trade with the user's, so holding them costs nothing.
        is_free = fit.layout.link_groups == FREE
        is_free[2 : fit.layout.split] = False
        held = np.argmax(np.abs(fit.link_gains)) * fit.link.shape[1] + np.flatnonzero(is_free)
        marginal[held, held] += PINNED
    columns = fit.layout.terms.link_columns
    parameters, precision = np.zeros((len(fit.link), LINK_WIDTH)), np.zeros((len(fit.link) * LINK_WIDTH,) * 2)
    entries = _entries(columns, len(fit.link))
    parameters[:, columns], precision[np.ix_(entries, entries)] = fit.link, (marginal + marginal.T) / 2
    return new_link(observation, bs_cosines, blocks, parameters, precision)


def belief_of(parameters: RealArray, precision: RealArray) -> tuple[Belief, Groups]:
    """The inverse of ``link_of``: the belief, and the groups of departures that it uses."""
    columns = np.flatnonzero(precision.diagonal()[:LINK_WIDTH])
    names = {(BS_TERMS + LINK_TERMS)[column - 2][2] for column in columns[2:]} - {FREE}
    entries = _entries(columns, len(parameters))
    belief = Belief(parameters[:, columns], precision[np.ix_(entries, entries)])
    return belief, tuple((name, NEW_PATH_DEVIATION) for name in sorted(names))
