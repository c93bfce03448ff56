"""This module finds the user's position from the cascaded channel and the position of the BS.

Notes
-----
In line of sight, the channel of the element at p is proportional to

    exp(−jk (|p − b| + |p − x|)) / (|p − b| |p − x|),

where b is the BS and x the user. Each subcarrier has its own gain, so the range comes from the curvature of the wave
and not from its delay. The parameters are the two direction cosines of x and its inverse range q, in which the far
field is the ordinary point q = 0. A scan starts a least-squares fit. Its covariance counts what the one wave leaves
unexplained, such as reflections, as noise.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.optimize import least_squares

from hybridris.channel.geometry import Surface, list_groups, merge_groups, sum_groups
from hybridris.checks import InputError
from hybridris.types import Array, ComplexArray, RealArray, energy, power

_MOST_SUBCARRIERS = 8  # that are used. The estimate has already drawn on all of them.
_STARTS = 4  # peaks of the scan, which include the grating lobes of a coarse surface
_CLOSEST = 0.5  # apertures; the scan reaches no nearer
_RESOLVED = 3.0  # standard deviations by which q must exceed zero
_NOTABLE_WEIGHT = 0.05  # of another position that fits too
_LEAST_SHARE = 0.5  # of the channel that a line of sight explains


@dataclass(frozen=True, eq=False)
class Position:
    """A Position is the user's place that ``Estimate.locate`` found. It also serves as the sequence (x, y, z).

    Attributes
    ----------
    position_m : real array, (3,)
        The coordinates in metres. If the range is not resolved, this is the nearest point that fits, in ``direction``.
    error_m : float
        The expected rms distance from the true position. It is infinite if the range or a direction is not resolved.
    direction : real array, (3,)
        The unit vector from the centre of the RIS to the user.
    direction_error_deg : float
        The expected rms error of that direction.
    range_m : (float, float)
        The range lies between these limits with a probability of about 95 %. The upper one may be infinite.
    warnings : tuple of str
        What cannot be resolved, and other reasons to doubt the position.
    """

    position_m: RealArray
    error_m: float
    direction: RealArray
    direction_error_deg: float
    range_m: tuple[float, float]
    warnings: tuple[str, ...]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.position_m, dtype)

    def __iter__(self) -> Iterator[float]:
        return iter(self.position_m.tolist())

    def __len__(self) -> int:
        return 3

    def __getitem__(self, index: Any) -> Any:
        return self.position_m[index]


class _Fit(NamedTuple):
    values: RealArray  # (u_y, u_z, q)
    misfit: float  # the energy that is left
    information: RealArray  # JᵀJ, (3, 3)
    strength: float  # the energy that the groups pass on from that position


@dataclass(frozen=True, eq=False)
class _Model:
    """A _Model gives the channel of the groups for a user at any place."""

    surface: Surface
    group_shape: tuple[int, int]
    wavenumbers: RealArray  # (K, 1)
    bs: RealArray  # its (u_y, u_z, q)

    def make_wave(self, values: RealArray) -> ComplexArray:
        """Return the spherical wave at each element, (K, N), of a source with the parameters ``values``."""
        places = self.surface.centred_positions()
        excess = values[2] * (places**2).sum(axis=1) - 2 * places @ values[:2]
        ratios = np.sqrt(np.maximum(1 + values[2] * excess, 1e-12))  # of each distance to the range
        return np.asarray(np.exp(-1j * self.wavenumbers * excess / (1 + ratios)) / ratios)

    def scan(self, rows: ComplexArray) -> list[RealArray]:
        """Return starts at the peaks of a scan over the directions and the curvatures, on the middle subcarrier."""
        surface, middle = self.surface, len(rows) // 2
        row = rows[middle, list_groups(surface.shape, self.group_shape)] * self.make_wave(self.bs)[middle].conj()
        plane, wavenumber = row.reshape(surface.shape[::-1]), self.wavenumbers[middle, 0]
        places, cosines, transforms = [], [], []
        for side, pitch, spacing in zip(surface.shape, surface.pitches, surface.spacings, strict=True):
            places.append(pitch * (np.arange(side) - (side - 1) / 2))
            cosines.append(np.linspace(-1, 1, 2 * int(np.ceil(3 * (side - 1) * spacing)) + 1) * (side > 1))
            transforms.append(np.exp(-1j * wavenumber * np.outer(places[-1], cosines[-1])))
        rings = int(np.ceil(wavenumber * surface.aperture / (2 * np.pi * _CLOSEST))) + 1  # π/4 apart at a corner
        curvatures = np.linspace(0, 1 / (_CLOSEST * surface.aperture), rings)
        chirps = np.exp(0.5j * wavenumber * curvatures[:, None, None] * np.add.outer(places[1] ** 2, places[0] ** 2))
        energies = power(transforms[1].T @ (plane * chirps) @ transforms[0])
        best = energies.max(axis=0) * (np.add.outer(cosines[1] ** 2, cosines[0] ** 2) <= 1)
        peaks = np.flatnonzero(best == maximum_filter(best, 3))
        starts = []
        for z, y in zip(*np.unravel_index(peaks[np.argsort(-best.flat[peaks])[:_STARTS]], best.shape), strict=True):
            direction = np.array([cosines[0][y], cosines[1][z]])
            foreshortening = 1 - np.average(direction**2, weights=[np.ptp(one) ** 4 for one in places])
            starts.append(np.array([*direction, curvatures[energies[:, z, y].argmax()] / max(foreshortening, 0.1)]))
        return starts

    def fit(self, rows: ComplexArray, start: RealArray) -> _Fit:
        """Fit one user to ``rows`` (K, L). A cosine along an axis with one element stays as it is."""
        is_free, at_bs = np.array([*np.greater(self.surface.shape, 1), True]), self.make_wave(self.bs)
        units = np.array([1, 1, 1 / self.surface.aperture]) * is_free

        weights = at_bs * np.abs(self.make_wave(start))  # antennas shape the amplitude too, so only the phase is fitted

        def predict(steps: RealArray) -> ComplexArray:
            wave = self.make_wave(start + units * steps)
            return sum_groups(weights * wave / np.abs(wave), self.surface.shape, self.group_shape)

        def compute_residual(steps: RealArray) -> RealArray:
            waves = predict(steps)
            gains = np.vecdot(waves, rows) / (power(waves).sum(axis=1) + 1e-30)
            return np.asarray(rows - gains[:, None] * waves).ravel().view(np.float64)

        found = least_squares(compute_residual, np.zeros(3), x_scale=0.1, max_nfev=40, ftol=1e-6)
        jacobian = found.jac / np.where(is_free, units, 1)
        return _Fit(start + units * found.x, 2 * found.cost, jacobian.T @ jacobian, energy(predict(found.x)))


def locate_user(
    channel: ComplexArray,
    surface: Surface,
    group_shape: tuple[int, int],
    frequencies_hz: RealArray,
    bs_position_m: RealArray,
    error_share: float,
    may_be_conjugate: bool = False,
) -> Position:
    """Locate the user from ``channel`` (K, M, L), the sum over each group, on ``frequencies_hz`` (K,).

    ``error_share`` is the variance of the channel's error along any one direction, over the energy of the channel.
    """
    if max(merge_groups(surface, group_shape).shape) < 3:
        raise InputError("A position needs at least 3 control lines along one side of the RIS.")
    if not channel.any():
        raise InputError("The estimate is all zeros, so it shows no position. Use more patterns.")
    used = np.argsort(frequencies_hz)[
        np.unique(np.linspace(0, len(channel) - 1, _MOST_SUBCARRIERS).round().astype(int))
    ]
    _, strengths, vectors = np.linalg.svd(channel[used] / np.abs(channel).max(), full_matrices=False)
    rows = np.ascontiguousarray(strengths[:, :1] * vectors[:, 0], complex)
    rows /= np.linalg.norm(rows) or 1
    # A group that spans a whole side shows nothing along it, so it counts as one element.
    whole = tuple(side if side == group else 1 for side, group in zip(surface.shape, group_shape, strict=True))
    merged = merge_groups(surface, (whole[0], whole[1]))
    groups = (group_shape[0] // whole[0], group_shape[1] // whole[1])
    bs = np.array([*bs_position_m[1:], 1]) / np.linalg.norm(bs_position_m)
    model = _Model(merged, groups, surface.wavenumber * frequencies_hz[used, None] / surface.carrier_hz, bs)
    fits, mirrored = ([model.fit(one, start) for start in model.scan(one)] for one in (rows, rows.conj()))
    if may_be_conjugate:
        fits += mirrored
    least_misfit = min(fit.misfit for fit in fits)
    # Subcarriers share their reflections and their errors, so they do not average these out.
    variance = (least_misfit / max(rows.shape[1] - 2.5, 0.5) + error_share + 1e-15) / 2
    position = _summarise(fits, variance, merged.shape)
    if least_misfit > 2 * min(fit.misfit for fit in mirrored) + _RESOLVED**2 * variance:
        warning = "The conjugate of the channel fits a user far better. Check that Y is not conjugated."
        return replace(position, error_m=np.inf, warnings=(*position.warnings, warning))
    return position


def _summarise(fits: list[_Fit], variance: float, shape: tuple[int, int]) -> Position:
    """Return the position of the likeliest fit. ``variance`` is that of one real dimension of the channel."""
    covariances = [variance * np.linalg.pinv(fit.information, hermitian=True) for fit in fits]
    scores = []
    for (values, misfit, _, strength), covariance in zip(fits, covariances, strict=True):
        deviations = np.sqrt(np.diag(covariance)) + 1e-12
        # No source has a negative range, or a cosine above 1.
        impossible = np.array([np.hypot(*values[:2]) - 1, -values[2]]).clip(0) / [deviations[:2].max(), deviations[2]]
        scores.append(misfit / (2 * variance) + impossible @ impossible / 2 - np.log(strength + 1e-30))
    order = np.argsort(scores)
    best, covariance, weights = fits[order[0]], covariances[order[0]], np.exp(np.min(scores) - np.array(scores))
    position = _describe_fit(best, covariance)
    warnings, error_m = list(position.warnings), position.error_m
    for index in order[1:]:
        other, gap = _describe_fit(fits[index], covariances[index]), (fits[index].values - best.values)[:2]
        if weights[index] > _NOTABLE_WEIGHT and gap @ gap > _RESOLVED**2 * np.trace(covariance[:2, :2]):
            warnings.append(f"The position {format_position(other)} fits the channel nearly as well.")
            share = weights[index] / (1 + weights[index])
            error_m = float(np.sqrt(error_m**2 + share * energy(other.position_m - position.position_m)))
            break
    if min(shape) == 1:
        axis, error_m = "yz"[shape.index(1)], np.inf
        warnings.append(
            f"The RIS has one control line along {axis}, so it cannot resolve that coordinate. {axis} = 0 is assumed."
        )
    if best.misfit > 1 - _LEAST_SHARE:
        warnings.append(
            f"One line of sight explains only {1 - best.misfit:.0%} of the channel, so the position may be that of a "
            "reflection. Check the position of the BS, the spacing and the element order."
        )
    return replace(position, error_m=error_m, warnings=tuple(warnings))


def _describe_fit(fit: _Fit, covariance: RealArray) -> Position:
    cosines, inverse = fit.values[:2] / max(np.hypot(*fit.values[:2]), 1), float(fit.values[2])
    direction = np.array([np.sqrt(max(1 - energy(cosines), 0)), *cosines])
    turning = np.vstack([-cosines / max(direction[0], 0.05), np.eye(2)])  # the derivative of the direction
    angle = float(np.degrees(np.sqrt(np.trace(turning @ covariance[:2, :2] @ turning.T))))
    deviation = float(np.sqrt(covariance[2, 2]))
    nearest = 1 / (max(inverse, 0) + 2 * deviation + 1e-30)
    limits = nearest, 1 / (inverse - 2 * deviation) if inverse > 2 * deviation else np.inf
    if inverse > _RESOLVED * deviation:
        slopes = np.column_stack([turning / inverse, -direction / inverse**2])
        error_m = float(np.sqrt(np.trace(slopes @ covariance @ slopes.T)))
        return Position(direction / inverse, error_m, direction, angle, limits, ())
    warning = (
        f"The range cannot be resolved, because the wave is nearly plane. The user is at least {nearest:.3g} m away, "
        "and the position is the point at that range."
    )
    if inverse < -_RESOLVED * deviation:
        warning = "The range cannot be resolved, because the user's wave curves the wrong way. Check the BS position."
    return Position(direction * nearest, np.inf, direction, angle, limits, (warning,))


def format_position(position: Position) -> str:
    return f"({', '.join(f'{value:z.2f}' for value in position)}) m"
