"""What a band leaves open about a path: which period its delay is in, and which alias its direction is."""

from collections.abc import Callable, Iterator

import numpy as np

from hybridris.estimators.gridless.model import Fit
from hybridris.estimators.gridless.paths import PathSet
from hybridris.estimators.gridless.terms import Aperture
from hybridris.types import ComplexArray, RealArray, power

FINE = 6  # delays tried in each cell of resolution
ALIAS_ODDS = 2.0  # in score, by which another alias must be better
DISTINCT = 1.2  # rad rms between a wave and its alias, from which no scan mistakes one for the other


def _window(partners: PathSet) -> RealArray:
    """The lags that a path of one link may have, so that it lies in the window through the strongest of the other."""
    taken = partners.lags[np.abs(partners.gains).argmax()] if len(partners) else 0.0
    return np.array(partners.layout.band.window) - taken


def centred(rows: ComplexArray, partners: PathSet) -> ComplexArray:
    """``rows`` (K, …) turned so that the middle of that window is at lag 0."""
    band = partners.layout.band
    if band.is_narrow:
        return rows
    turns = np.exp(1j * _window(partners).mean() * (band.scales - 1)).astype(rows.dtype)
    return rows * turns.reshape(-1, *[1] * (rows.ndim - 1))


def timed(offers: PathSet, partners: PathSet, matches: Callable[[PathSet], ComplexArray]) -> PathSet:
    """Each offer at its best delay in the window, from its ``matches`` with the residual, (K, offers)."""
    band = offers.layout.band
    if band.is_narrow or not len(offers):
        return offers
    first, last = _window(partners)
    lags = np.linspace(first, last, 2 + int(FINE * (last - first) * band.span / (2 * np.pi)))
    at_zero = matches(offers) * np.exp(-1j * np.outer(band.scales, offers.lags))
    energies = power(band.waves(1j * lags).T @ at_zero)
    return offers.delayed(lags[energies.argmax(axis=0)] - offers.lags)


def _aliases(paths: PathSet, path: int) -> Iterator[PathSet]:
    """With the phase step of one path 2π larger or smaller, which only the squint tells from what it was."""
    band = paths.layout.band
    apertures: list[Aperture] = ["bs", "ris"] if paths.layout.on["bs"] else ["ris"]
    for aperture in apertures:
        phase, centre = paths.layout.phase(aperture), band.scales.mean()
        for axis, side in enumerate(side for side in phase.shape if side > 1):
            turn = 2 * np.pi * np.sqrt((side**2 - 1) / 12)
            step = phase.steps(paths[phase.name])[path, axis]
            for sign in (-1, 1) if turn * band.scales.std() < DISTINCT else ():
                if aperture == "ris" or abs(step + 2 * sign) < 1 + 2 / side:
                    values, gains = paths[phase.name].copy(), paths.gains.copy()
                    values[path, axis] += sign * turn / centre
                    gains[path] *= (-1) ** (side - 1)  # phases count from the centre of the array
                    yield paths.with_values(phase.name, values).with_gains(gains)


def best_alias(paths: PathSet, first: int, cost: Callable[[PathSet], float]) -> PathSet:
    """With each path from ``first`` on as its alias of least ``cost``.

    A scan among missing paths can pick a wrong one, and no step leads out of it.
    """
    least = None
    for path in range(first, 0 if paths.layout.band.is_narrow else len(paths)):
        for trial in list(_aliases(paths, path)):
            least = cost(paths) if least is None else least
            if (found := cost(trial)) < least - ALIAS_ODDS:
                paths, least = trial, found
    return paths


def realiased(fit: Fit) -> Fit:
    user = best_alias(fit.user, 0, lambda paths: fit.with_paths(user=paths).cost)
    link = best_alias(fit.link, fit.known, lambda paths: fit.with_paths(paths, user).cost)
    return fit if user is fit.user and link is fit.link else fit.with_paths(link, user)


def wrapped(paths: PathSet, partners: PathSet, first: int = 0) -> PathSet:
    """With the delays from path ``first`` on moved into the window by whole periods, where that changes no pilot."""
    band, delay = paths.layout.band, paths.layout.delay
    if band.is_narrow or delay is None or band.period is None or not band.repeats:
        return paths
    shifts = band.period * np.round((_window(partners).mean() - paths.lags) / band.period)
    shifts[:first] = 0
    return paths.delayed(shifts).with_gains(paths.gains * np.exp(1j * shifts * (band.rising[0] - delay.centre)))
