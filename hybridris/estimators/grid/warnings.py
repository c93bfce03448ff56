"""Whether the result of a grid method can be trusted, and the likely cause if not."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from hybridris.dictionary.atoms import beams_of
from hybridris.estimators.diagnostics import CHECK_GEOMETRY, chance_share, mimicry, noise_level
from hybridris.estimators.grid.problem import Problem, Solution
from hybridris.estimators.observation import Normalised
from hybridris.types import ComplexArray, energy, power

DIRECT_CHANCE = 1e-4  # that a cascade alone looks as steady from some BS direction
DIRECT_SHARE = 0.01  # of Y; a weaker direct path does less harm than the grid
MIMICRY = 0.5  # a tone that a path through the RIS could give is no sign of a direct path
TONED_BEAMS = 16  # the strongest BS directions, which are searched for a tone
SELECTED = 2.0  # an atom picked from many takes as much misfit out of the residual as this many given ones
LEAST_LEFT = 0.4
WARN_NMSE = 0.055  # expected; the grid alone often costs half of this, and −10 dB is seldom passed unwarned
NOISE_MARGIN = 1.15  # the noise level is only this accurate


@dataclass(frozen=True)
class Signs:
    """What the normalised Y shows by itself."""

    noise: float
    direct_turns: float | None  # the drift of a direct path, if there seems to be one


def signs_of(data: Normalised, ris_shape: tuple[int, int], bs_shape: tuple[int, int]) -> Signs:
    beams, pilots = beams_of(data.received, bs_shape), data.received.shape[1]
    beams = beams[np.argsort(-power(beams).sum(axis=1))[:TONED_BEAMS]]
    tones = power(fft.fft(beams, 2 * pilots)) / pilots
    limits = np.full(2 * pilots, chance_share(pilots, DIRECT_CHANCE / tones.size))
    limits[0] = chance_share(pilots, DIRECT_CHANCE / len(beams))
    clear = tones * (tones > limits * power(beams).sum(axis=1, keepdims=True) + 1e-300)
    turns = float(fft.fftfreq(2 * pilots)[clear.max(axis=0).argmax()] * pilots)
    seen = clear.max() > DIRECT_SHARE * data.received.size and mimicry(data.training, ris_shape, turns) < MIMICRY
    return Signs(noise_level(data.received), turns if seen else None)


class Shortfall(NamedTuple):
    """How far a fit seems to be from the channel, in shares of the signal's energy."""

    missed: float  # beside the BS angles
    misfit: float  # within their span
    error: float  # the NMSE to expect, as a ratio


def shortfall(noise_power: float, inside: ComplexArray, problem: Problem, solution: Solution) -> Shortfall:
    """``inside`` (K, T) is the residual in the span of the BS angles."""
    signal = max(problem.samples * (1 - noise_power), 1e-9)
    noise = NOISE_MARGIN * noise_power
    missed = max(problem.outside - noise * (problem.samples - inside.size), 0) / signal
    misfit = max(energy(inside) - noise * inside.size, 0) / signal
    # A fit follows the pilots better than the channel, so the misfit is scaled as in generalised cross-validation.
    left = max(1 - SELECTED * len(solution.support) / inside.size, LEAST_LEFT)
    return Shortfall(missed, misfit, missed + misfit / left**2 + solution.hidden)


def doubts(signs: Signs, short: Shortfall, removed: bool) -> list[str]:
    """``removed`` says that Y was centred."""
    if signs.direct_turns is not None:
        steady = signs.direct_turns == 0 and not removed
        cure = "set remove_direct=true, or use gridless" if steady else "it drifts, so use gridless"
        return [f"Y holds a direct path, which this method takes for part of the channel; {cure}"]
    missed, misfit, error = short
    if error < WARN_NMSE:
        return []
    if missed > error / 2:
        cause = "it lies beside the BS angles found, so check bs_paths, bs_cosines, bs_shape and the BS's calibration"
        return [f"about {min(missed + misfit, 1):.0%} of the signal is unexplained; {cause}"]
    cause = (
        f"the channel is not sparse on this dictionary, or the pilots' phase wanders; {CHECK_GEOMETRY}, or use gridless"
    )
    if missed + misfit > error / 2:
        return [f"about {min(missed + misfit, 1):.0%} of the signal is unexplained: {cause}"]
    return [f"the fit needs too many atoms for the pilots, so it may be far from the channel: {cause}"]
