"""From an observation to the fit with no paths that every search starts from."""

from dataclasses import replace

import numpy as np

from hybridris.estimators.gridless.data import Belief, Data
from hybridris.estimators.gridless.departures.registry import DEPARTURES
from hybridris.estimators.gridless.model import NOISE_FLOOR, Fit
from hybridris.estimators.gridless.paths import Layout, PathSet
from hybridris.estimators.gridless.terms import plane_phase, spherical_phase
from hybridris.estimators.observation import Normalised, Observation, bs_shape_of, surface_of
from hybridris.estimators.symptoms import beam_noise, noise_level
from hybridris.types import energy

FAINTEST = 1e-7  # of the rms of Y; what a direct path leaves below this is rounding


def bare(observation: Observation, data: Normalised, belief: Belief | None = None) -> Fit:
    """With no penalties, and nothing known but ``belief``."""
    surface, bs_shape, nearest = surface_of(observation), bs_shape_of(observation), observation.distance_m[0]
    link = belief.paths if belief else PathSet(Layout(plane_phase("bs", bs_shape), plane_phase("ris", surface.shape)))
    fixed = Data(data.received, data.training, surface, bs_shape, nearest, belief)
    user = PathSet(Layout(spherical_phase(surface, nearest)))
    return Fit(fixed, link, user, fixed.under(belief.hardware if belief else ()))


def pose(start: Fit, margin: float, max_paths: int, effort: int) -> Fit:
    """``start`` after each departure's opening, with Y scaled so that what is left of it has unit power."""
    for departure in DEPARTURES:
        start = departure.opening(start)
    scale = max((energy(start.residual) / start.residual.size) ** 0.5, FAINTEST)
    calibrated = start.residual / (scale * start.conditions.antennas[:, None])
    # The cleaner the data, the less likely that a real path is only just above the noise.
    snr = 1 / (beam_noise(calibrated, start.data.bs_shape)[1] + NOISE_FLOOR) - 1
    margin += 0.5 * float(np.log(np.clip(snr, 0.03, 1000)))
    places = (len(calibrated), len(start.user.layout.phase("ris").dechirps))
    link_penalty, user_penalty = (max(float(np.log(count * len(start.user_channel))) + margin, 1) for count in places)
    data = replace(
        start.data,
        received=start.data.received / scale,
        scale=scale,
        link_penalty=link_penalty,
        user_penalty=user_penalty,
        noise_level=noise_level(start.residual) / scale**2,
        max_paths=max_paths,
        effort=effort,
    )
    return Fit(data, start.link, start.user, data.under(start.blocks.values()))
