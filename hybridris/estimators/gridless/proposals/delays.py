"""This module resolves what is ambiguous about a path on a band: the period of its delay, and its angle aliasing."""

from collections.abc import Callable, Iterator

import numpy as np

from hybridris.estimators.gridless.model.band import Band
from hybridris.estimators.gridless.model.fit import Fit
from hybridris.estimators.gridless.model.paths import Layout, PathSet
from hybridris.types import ComplexArray, RealArray, power

DELAY_STEPS = 6  # delays that are tried in each cell of resolution
DISTINCT_ALIAS = 1.2  # rad rms between a wave and its alias, from which no scan mistakes one for the other


def _get_window(partners: PathSet) -> RealArray:
    """Return the lags that a path may have, so that its cascade with the strongest partner lies in the window."""
    taken = partners.lags[np.abs(partners.gains).argmax()] if len(partners) else 0.0
    return np.array(partners.layout.band.window) - taken


def centre_delays(rows: ComplexArray, partners: PathSet) -> ComplexArray:
    """Shift ``rows`` (K, …) in delay so that lag 0 is the middle of the window, for a path on the other link."""
    band = partners.layout.band
    if band.is_narrow:
        return rows
    turns = np.exp(1j * _get_window(partners).mean() * (band.scales - 1)).astype(rows.dtype)
    return rows * turns.reshape(-1, *[1] * (rows.ndim - 1))


def match_waves(row: ComplexArray, paths: PathSet) -> ComplexArray:
    """Correlate a ``row`` (K, N) with the wave of each of the ``paths`` on each subcarrier, (K, paths)."""
    return np.vecdot(paths.at_ris, row[:, None])


def find_delays(new: PathSet, partners: PathSet, match: Callable[[PathSet], ComplexArray]) -> PathSet:
    """Move each ``new`` path to its best delay in the window. ``match`` gives their correlations, (K, paths)."""
    band = new.layout.band
    if band.is_narrow or not len(new):
        return new
    lags = _list_lags(band, *_get_window(partners))
    at_zero = match(new) * np.exp(-1j * np.outer(band.scales, new.lags))
    energies = power(band.make_waves(lags).T @ at_zero)
    return new.delay_by(lags[energies.argmax(axis=0)] - new.lags)


def _list_lags(band: Band, first: float, last: float) -> RealArray:
    return np.linspace(first, last, 2 + int(DELAY_STEPS * (last - first) * band.span / (2 * np.pi)))


def average_band(values: ComplexArray, band: Band) -> tuple[ComplexArray, float]:
    """Return the mean of ``values`` (K, R, T) over the subcarriers without their common delay, and that lag."""
    lags, rows = _list_lags(band, *band.window), values.reshape(len(band), -1)
    turns = np.exp(1j * np.outer(lags, band.scales - band.centre))
    best = int(np.vecdot(turns, turns @ (rows @ rows.conj().T)).real.argmax())
    return (turns[best] @ rows).reshape(values.shape[1:]) / len(band), float(lags[best])


def widen_paths(narrow: PathSet, layout: Layout) -> PathSet:
    """Return the paths that were found at the centre of a band in the ``layout`` of that band, with no delays."""
    paths = narrow.with_band(layout.band).with_terms(*layout.terms.values())
    for phase in layout.phases:
        paths = paths.with_values(phase.name, narrow[phase.name] / layout.band.centre)
    return paths


def _list_aliases(paths: PathSet, path: int) -> Iterator[PathSet]:
    """Yield the table with one phase step of one path changed by 2π. Only the beam squint shows that change."""
    band = paths.layout.band
    for phase in paths.layout.phases:
        for column, (axis, unit) in enumerate(zip(phase.axes, phase.units, strict=True)):
            side, step = phase.shape[axis], paths[phase.name][path, column] / unit
            if 2 * unit * band.spread >= DISTINCT_ALIAS:
                continue
            for sign in (-1, 1):
                if abs(step + 2 * sign) < (1 + 2 / side if phase.aperture == "bs" else np.inf):
                    values, gains = paths[phase.name].copy(), paths.gains.copy()
                    values[path, column] += sign * 2 * unit / band.centre
                    gains[path] *= (-1) ** (side - 1)  # phases count from the centre of the array
                    yield paths.with_values(phase.name, values).with_gains(gains)


def resolve_aliases(fit: Fit, before: Fit | None = None) -> Fit:
    """Give each path the alias of least cost, or only the paths that have been added since ``before``.

    A scan can pick a wrong alias while other paths are missing, and no gradient step leads away from it.
    """
    if fit.data.band.is_narrow:
        return fit
    for side in ("user", "link") if len(fit.users) == 1 else ("link",):

        def get_paths(one: Fit, side: str = side) -> PathSet:
            return one.link if side == "link" else one.user.paths

        first = max(fit.fixed if side == "link" else 0, len(get_paths(before)) if before else 0)
        for path in range(first, len(get_paths(fit))):
            for paths in list(_list_aliases(get_paths(fit), path)):
                if (other := fit.with_paths(**{side: paths})).cost < fit.cost - 2:
                    fit = other
    return fit


def wrap_delays(paths: PathSet, partners: PathSet, first: int = 0) -> PathSet:
    """Move the delays of the paths from ``first`` on into the window by whole periods, if that changes no pilot."""
    band, delay = paths.layout.band, paths.layout.delay
    if band.is_narrow or delay is None or band.period is None or not band.repeats:
        return paths
    shifts = band.period * np.round((_get_window(partners).mean() - paths.lags) / band.period)
    shifts[:first] = 0
    return paths.delay_by(shifts).with_gains(paths.gains * np.exp(1j * shifts * (band.rising[0] - delay.centre)))
