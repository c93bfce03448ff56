"""From an observation to the fit with no paths that every search starts from."""

from dataclasses import replace

import numpy as np

from hybridris.estimators.gridless.effects.registry import EFFECTS
from hybridris.estimators.gridless.model.band import NARROW, Band, band_of
from hybridris.estimators.gridless.model.fit import NOISE_FLOOR, Fit
from hybridris.estimators.gridless.model.paths import Layout, PathSet
from hybridris.estimators.gridless.model.problem import Data, LinkPrior
from hybridris.estimators.gridless.model.terms import delay, plane_phase, spherical_phase
from hybridris.estimators.observation import Normalised, Observation, bs_shape_of, by_user, normalise, surface_of
from hybridris.estimators.symptoms import beam_noise, noise_level
from hybridris.types import ComplexArray, IndexArray, energy

BAND_MARGIN = 2.2  # on a band a path has two aliases, and one more parameter to chase the noise with
FAINTEST = 1e-7  # of the rms of Y; what a direct path leaves below this is rounding


def on_band(
    observation: Observation, window_s: tuple[float, float] | None = None
) -> tuple[Band, list[Normalised], IndexArray | slice]:
    """The band, each user's data on it, and the order that makes the subcarriers rise."""
    frequencies = observation.frequencies_hz
    rising = slice(None) if frequencies is None else np.argsort(frequencies)
    band = band_of(None if frequencies is None else frequencies[rising], observation.carrier_hz, window_s)
    return band, [normalise(replace(user, Y=user.Y[rising])) for user in by_user(observation)], rising


def make_empty(observation: Observation, data: Normalised, band: Band = NARROW, belief: LinkPrior | None = None) -> Fit:
    """Of one user, with no penalties, and nothing known but ``belief``."""
    surface, bs_shape, nearest = surface_of(observation), bs_shape_of(observation), observation.distance_m[0]
    delays = [] if band.is_narrow else [delay(float(band.scales.mean()), float(band.scales.std()))]
    far = Layout(band, *delays, plane_phase("bs", bs_shape), plane_phase("ris", surface.shape))
    link = belief.paths if belief else PathSet(far)
    received = data.received.reshape(len(band), *data.received.shape[-2:])
    fixed = Data(received, data.training, surface, bs_shape, nearest, band, belief)
    user = PathSet(Layout(band, *delays, spherical_phase(surface, nearest)))
    return Fit(fixed, link, user, fixed.under(belief.hardware if belief else ()))


def prepare(start: Fit, margin: float, max_paths: int, effort: int) -> Fit:
    """``start`` after each departure's opening, with Y scaled so that what is left of it has unit power."""
    for effect in EFFECTS:
        start = effect.initialise(start)
    scale = max((energy(start.residual) / start.residual.size) ** 0.5, FAINTEST)
    calibrated = start.residual / (scale * start.conditions.antennas[:, None])
    # The cleaner the data, the less likely that a real path is only just above the noise.
    beams = start.data.bs_grid.beams(calibrated.astype(np.complex64))
    powers, noise = beam_noise(beams)
    snr = 1 / (noise + NOISE_FLOOR) - 1
    margin += 0.5 * float(np.log(np.clip(snr, 0.03, 1000)))
    margin += 0.0 if start.data.band.is_narrow else BAND_MARGIN
    places = (calibrated.shape[1], len(start.user.layout.phase("ris").dechirps))
    link_penalty, user_penalty = (max(float(np.log(count * start.user_channel.size)) + margin, 1) for count in places)
    data = replace(
        start.data,
        received=start.data.received / scale,
        scale=scale,
        link_penalty=link_penalty,
        user_penalty=user_penalty,
        noise_level=_noise_level(start.residual) / scale**2,
        diversity=_diversity(beams[:, powers.argmax()], noise),
        max_paths=max_paths,
        effort=effort,
        initialise=tuple(start.blocks.values()),
    )
    return Fit(data, start.link, start.user, data.under(start.blocks.values()))


def _diversity(sequences: ComplexArray, noise: float) -> float:
    """How many independent ones the ``sequences`` (K, T) hold. They share Γ, so only squint and delay part them.

    For r of them, the squares of the signal's Gram matrix add up to 1/r + 1/T of its trace squared.
    """
    count, pilots = sequences.shape
    gram = sequences @ sequences.conj().T - pilots * noise * np.eye(count)
    trace = max(float(np.trace(gram).real), 1e-30)
    squares = energy(gram) - count * noise * (2 * trace + count * pilots * noise)
    return 1 / float(np.clip(squares / trace**2 - 1 / pilots, 1 / count, 1)) if count > 1 else 1.0


def _noise_level(values: ComplexArray) -> float:
    """A few pilots leave a single subcarrier no room for noise, and squint raises the rank of all side by side."""
    return min(noise_level(values), noise_level(np.hstack(list(values))) if len(values) > 1 else np.inf)
