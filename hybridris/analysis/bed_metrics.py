"""This module scores an estimate by what a test bed needs from it: the gain of its best pattern, and the position."""

import math

import numpy as np

from hybridris.analysis.metrics import nmse
from hybridris.channel.realization import Realization
from hybridris.channel.scenario import Scenario
from hybridris.checks import InputError
from hybridris.testbed.bed import Bed
from hybridris.testbed.hardware import Hardware
from hybridris.testbed.pattern import maximise_power
from hybridris.types import ComplexArray, RealArray, align_phases, energy

_FAR_M = 1e9  # the distance of the simulated BS, which is in the far field


def compute_power_nmse(estimate: ComplexArray, truth: ComplexArray, users: bool = False) -> float:
    """Return the NMSE without what powers cannot show: the phase of each row, and whether the channel is conjugated."""
    if users:
        return float(np.mean([compute_power_nmse(*pair) for pair in zip(estimate, truth, strict=True)]))
    return min(nmse(form * align_phases(form, truth), truth) for form in (estimate, estimate.conj()))


def compute_gain_lost_db(
    estimate: ComplexArray, direct: ComplexArray | None, realization: Realization, scenario: Scenario
) -> float:
    """Return the power in dB that the estimate's best pattern loses on the true channel, as a mean over the users."""
    users, lines, states = realization.by_user(), estimate.shape[-1], scenario.parsed_states
    coefficients = None if isinstance(states, str) else np.array(states or (1.0, -1.0))

    def split(channel: ComplexArray, constant: ComplexArray | None) -> list[tuple[ComplexArray, ComplexArray]]:
        rows = channel.reshape(len(users), -1, lines) / math.sqrt(lines)  # as Γ is scaled
        return list(zip(rows, 0 * rows[..., 0] if constant is None else constant.reshape(len(users), -1), strict=True))

    losses = []
    for found, (rows, constant) in zip(
        split(estimate, direct), split(realization.channel, realization.direct), strict=True
    ):
        reached = energy(rows @ maximise_power(*found, coefficients)[0] + constant)
        losses.append(10 * math.log10(maximise_power(rows, constant, coefficients)[1] ** 2 / max(reached, 1e-300)))
    return float(np.mean(losses))


def compute_position_error_m(estimate: ComplexArray, realization: Realization, scenario: Scenario) -> float | None:
    """Return the mean over the users of the distance from the located point to the source of their strongest path.

    The BS is known to lie along the strongest RIS-BS path. Without true paths, as from a channel file, return None.
    """
    if realization.ris_bs is None:
        return None
    surface, users, errors = scenario.surface, realization.by_user(), []
    bs = _FAR_M * _complete_direction(-realization.ris_bs.directions[np.abs(realization.ris_bs.gains).argmax()])
    hardware = Hardware(surface.shape, scenario.group_shape)
    for lines, user in zip(estimate.reshape(len(users), -1, *estimate.shape[-2:]), users, strict=True):
        assert user.user_paths is not None
        paths, strongest = user.user_paths, np.abs(user.user_paths.gains).argmax()
        truth = paths.distances[strongest] * _complete_direction(paths.directions[strongest])
        truth[1:] += surface.centred_positions()[0]  # the paths are measured from element 0
        bed = Bed.describe(surface, hardware, scenario.band_hz, scenario.power, user.received, user.training)
        try:
            errors.append(float(np.linalg.norm(bed.locate(lines, bs, 0.0, None).position_m - truth)))
        except InputError:  # the estimate shows no position
            return math.inf
    return float(np.mean(errors))


def _complete_direction(cosines: RealArray) -> RealArray:
    """Return the unit vector in front of the RIS that has the cosines (u_y, u_z)."""
    return np.array([math.sqrt(max(1 - energy(cosines), 1e-12)), *cosines])
