"""This module gives the channel at any frequency, for ``Estimate.at``.

Notes
-----
The paths give it directly. The rest of the estimate, such as scattering, is known only on the pilot subcarriers. It is
interpolated as a Gaussian process whose delays fill the window evenly, so the result equals the estimate on the pilots.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hybridris.channel.band import format_frequency, parse_frequencies
from hybridris.estimators.gridless.model.band import Band
from hybridris.estimators.gridless.model.fit import UserFit
from hybridris.estimators.gridless.model.paths import PathSet
from hybridris.estimators.result import EstimationWarning
from hybridris.machine import require_memory
from hybridris.types import ComplexArray, RealArray, power

NUGGET = 1e-2  # the white share of the variance. It keeps close subcarriers from amplifying their difference.
BEYOND = 0.25  # of the bandwidth. Further outside the band, the errors of the delays call for a warning.
LATE, LATE_SHARE = 0.8, 0.01  # with this share of the energy so late in the window, more may have wrapped round
BATCH = 64  # frequencies that are evaluated at once, which bounds the memory


@dataclass(frozen=True, eq=False)
class Rays:
    """Rays are one user's paths with the errors of the arrays, in the units of the result."""

    link: PathSet
    user: PathSet
    antennas: ComplexArray
    elements: ComplexArray

    def evaluate(self, scales: RealArray) -> ComplexArray:
        """Return the channel at the frequencies ``scales`` · f_c, (F, M, N)."""
        band = Band(tuple(scales.tolist()))
        link, user = self.link.with_band(band), self.user.with_band(band)
        outgoing = link.at_ris * (user.gains @ user.at_ris * self.elements)[:, None]
        return (link.at_bs * link.gains[:, None] * self.antennas).mT @ outgoing

    def measure_late_share(self) -> float:
        """Return the share of the energy that arrives before the delay window or near its end."""
        (first, last), lags = self.link.layout.band.window, self.link.lags[:, None] + self.user.lags
        energies = np.outer(power(self.link.gains), power(self.user.gains))
        return float(energies[(lags < first) | (lags > first + LATE * (last - first))].sum() / (energies.sum() or 1))


def make_rays(user: UserFit) -> Rays:
    link, paths = (PathSet(paths.layout, paths.values) for paths in (user.link, user.paths))  # without their waves
    return Rays(link, paths, user.data.channel_scale * user.conditions.antennas, user.conditions.elements)


@dataclass(frozen=True, eq=False)
class Response:
    """A Response is a function from frequencies in Hz to the channel at each of them."""

    users: Sequence[Rays]
    channel: ComplexArray  # the estimate, ([U,] K, M, N)
    frequencies_hz: RealArray  # of its subcarriers
    carrier_hz: float

    def __call__(self, frequencies_hz: ArrayLike) -> ComplexArray:
        distinct, places = np.unique(np.asarray(frequencies_hz), return_inverse=True)
        wanted, notes = parse_frequencies(distinct, self.carrier_hz)
        if np.array_equal(wanted, distinct):  # only a note on the unit applies to these frequencies
            notes = []
        wanted, size = wanted[places.ravel()], self.channel.shape[-2:]
        for note in (*notes, *self._list_warnings(wanted)):
            warnings.warn(note, EstimationWarning, stacklevel=3)
        require_memory(self.channel.nbytes / len(self.frequencies_hz) * len(wanted), "the channel", "frequencies_hz")
        found = np.empty((len(self.users), len(wanted), *size), np.complex128)
        scales = wanted / self.carrier_hz
        weights = self._make_weights(scales)
        for rays, own, known in zip(self.users, found, self.channel.reshape(len(found), -1, *size), strict=True):
            rest = known - rays.evaluate(self.frequencies_hz / self.carrier_hz)
            for part in (slice(first, first + BATCH) for first in range(0, len(wanted), BATCH)):
                own[part] = rays.evaluate(scales[part]) + np.tensordot(weights[part], rest, 1)
        return found.reshape(*self.channel.shape[:-3], *np.shape(frequencies_hz), *size)

    def _make_weights(self, scales: RealArray) -> ComplexArray:
        """Return the weight of each pilot subcarrier at each of the ``scales``, (F, K)."""
        (first, last), pilots = self.users[0].link.layout.band.window, self.frequencies_hz / self.carrier_hz

        def compute_covariance(at: RealArray) -> ComplexArray:
            gaps = at[:, None] - pilots
            smooth = np.exp(-0.5j * (first + last) * gaps) * np.sinc((last - first) * gaps / (2 * np.pi))
            return np.asarray(smooth + NUGGET * (np.abs(gaps) < 1e-12))

        return np.linalg.solve(compute_covariance(pilots).T, compute_covariance(scales).T).T

    def _list_warnings(self, wanted: RealArray) -> list[str]:
        is_between = not np.isin(wanted, self.frequencies_hz).all()
        low, high, found = self.frequencies_hz.min(), self.frequencies_hz.max(), []
        if (gap := max(low - wanted.min(), wanted.max() - high)) > BEYOND * (high - low):
            found.append(
                f"A requested frequency is {format_frequency(gap)} beyond the pilots. "
                "The channel is less accurate there."
            )
        if is_between and max(rays.measure_late_share() for rays in self.users) > LATE_SHARE:
            first, last = np.array(self.users[0].link.layout.band.window) / (2 * np.pi * self.carrier_hz)
            found.append(
                f"Some paths lie at an end of the delay window, {first:.3g} to {last:.3g} s. Their delays may be "
                "aliased, which makes the channel wrong between the pilots. Move delay_window_s, or space the pilot "
                "subcarriers more closely."
            )
        if is_between and self.users[0].link.layout.band.is_ambiguous:
            found.append(
                "The pilot subcarriers can hardly distinguish some delays in the window, so the channel may be wrong "
                "between the pilots. Shorten delay_window_s, or space the pilot subcarriers more evenly."
            )
        return found
