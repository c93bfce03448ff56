"""This effect is a tapered beam, as from a horn. Each user path becomes a Gaussian beam.

Notes
-----
The logarithm of a Gaussian beam is a complex quadratic over the RIS. Its real part gives the centre and the widths of
the beam. Its imaginary part is a curvature, which near a horn is not that of a point source. Each beam is scaled to
unit mean power, so that its gain means the same as that of any other path.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product

import numpy as np

from hybridris.channel.impairments import NEPERS_PER_DB, compute_edge_distances
from hybridris.estimators.gridless.effects.base import Effect, shows_path
from hybridris.estimators.gridless.model.fit import Fit, Proposal
from hybridris.estimators.gridless.model.terms import LINEAR, QUADRATIC, Polynomial
from hybridris.estimators.gridless.search.diagnosis import HEAVY_LOAD, is_plausible, measure_load
from hybridris.types import ComplexArray, RealArray, power

NAME = "taper_db"
BEAMS = ((10.0, 1), (25.0, 3), (60.0, 5))  # that a scan tries: dB at the edges, and the centres along each side
AMPLITUDE_DEVIATION = 2.0  # nepers rms: the prior of each term of the amplitude. That is about 60 dB at the edges.
CURVATURE_DEVIATION = 0.5  # rad rms: the prior of each term of the phase
VALUE_PENALTY = 2.5  # nats for each parameter of each beam
SLIGHT_DB = 3.0  # at the edges. A weaker taper is left to the effect ``wavefront``, and is not reported.
BEAM_LEAD = 1.1  # of a first beam over a first point path. With few pilots, some point path fits well by chance.
SHORTEST = 4  # elements along the longer side


@dataclass(frozen=True, eq=False)
class Beam(Polynomial):
    """A Beam is a polynomial term whose amplitude has unit mean power."""

    def compute_exponent(self, values: RealArray) -> ComplexArray:
        exponent = super().compute_exponent(values)
        exponent -= exponent.real.max(axis=1, keepdims=True)
        return exponent - np.log(np.exp(2 * exponent.real).mean(axis=1, keepdims=True)) / 2

    def compute_slopes(self, values: RealArray) -> ComplexArray:
        shares = np.exp(2 * self.compute_exponent(values).real) / self.functions.shape[1]  # of the power of each beam
        return self.functions - (shares @ self.functions.real.T)[:, :, None]

    def compute_penalty(self, values: RealArray, information: RealArray) -> float:
        return VALUE_PENALTY * values.size


@lru_cache(maxsize=8)
def make_beam(shape: tuple[int, int]) -> Beam:
    monomials = [*((index, 1) for index in LINEAR + QUADRATIC), *((index, 1j) for index in QUADRATIC)]
    beam, rings = Beam.over(NAME, "ris", shape, monomials, AMPLITUDE_DEVIATION), []
    assert isinstance(beam, Beam)
    places = compute_edge_distances(shape)
    for level_db, count in BEAMS:
        centres = (np.linspace(-1, 1, count + 2)[1:-1] if side >= SHORTEST else [0] for side in shape)
        rings += [-NEPERS_PER_DB * level_db * ((places - centre) ** 2).sum(axis=1) for centre in product(*centres)]
    precisions = np.where(beam.functions.imag.any(axis=1), CURVATURE_DEVIATION**-2, beam.precisions)
    return replace(beam, precisions=precisions, rings=np.array(rings) @ beam.functions.real.T / len(places))


def _measure_taper_db(powers: RealArray, shape: tuple[int, int]) -> float:
    """Return the level at the edges, in dB below its peak, of the Gaussian beam that best matches ``powers`` (N,)."""
    places, weights = compute_edge_distances(shape), powers / powers.sum()
    factors = np.column_stack([np.ones(len(places)), places, (places**2).sum(axis=1)])
    levels_db = 10 * np.log10(powers + 1e-30 * powers.max())
    return -float(np.linalg.lstsq(factors * weights[:, None] ** 0.5, levels_db * weights**0.5)[0][-1])


def _add_beams(start: Fit) -> Fit:
    return start.with_paths(user=start.user.paths.with_terms(make_beam(start.data.surface.shape)))


def propose(fit: Fit) -> Iterator[Proposal]:
    """Propose one centred taper on all user paths, if the residual shows that h is weaker toward the edges."""
    user, shape = fit.user, fit.data.surface.shape
    if max(shape) < SHORTEST or user.paths.has(NAME):
        return
    beam = make_beam(shape)
    assert beam.rings is not None
    weights = (power(user.h) * user.element_energies).sum(axis=0)
    change = beam.rings[0] @ beam.functions.real
    change -= np.average(change, weights=weights + 1e-300)
    match = float((user.h.conj() * user.back_projection).real.sum(axis=0) @ change)
    scale = match / (float(weights @ change**2) + 1e-300)
    predicted = scale * match / user.noise - VALUE_PENALTY * len(beam.labels) * len(user.paths)
    if predicted > 0 and scale * BEAMS[0][0] > SLIGHT_DB / 2:
        values = np.tile(scale * beam.rings[0], (len(user.paths), 1))
        yield Proposal(
            NAME, lambda: fit.with_paths(user=user.paths.with_terms(beam).with_values(NAME, values)), predicted
        )


def simplify(fit: Fit) -> Iterator[Proposal]:
    """Propose point paths in place of beams. Two close paths can look like one beam."""
    if fit.user.paths.has(NAME):
        yield Proposal("no taper", lambda: fit.with_paths(user=fit.user.paths.without_terms(NAME)))


def _adds_up_to_beam(fit: Fit) -> bool:
    """Return whether the channel is tapered. A few point paths side by side can imitate that with no misfit."""
    user = fit.user
    powers = (power(user.h) * np.vecdot(user.outgoing.mT, user.mixed.mT).real).sum(axis=0)  # of the columns of G
    return _measure_taper_db(powers, fit.data.surface.shape) > SLIGHT_DB


def restart(fit: Fit) -> Iterator[Proposal]:
    """Search for the paths anew with beams, if the paths add up to a beam, or if a beam shows where they fail."""
    shape = fit.data.surface.shape
    if max(shape) < SHORTEST or fit.user.paths.has(NAME):
        return
    is_doubtful = not is_plausible(fit) or measure_load(fit) > HEAVY_LOAD
    is_shown = is_doubtful and shows_path(fit.start_over(), make_beam(shape), BEAM_LEAD)
    if is_shown or (fit.has_paths and _adds_up_to_beam(fit)):
        yield Proposal("tapered beams", lambda: _add_beams(fit.start_over()))


def report(fit: Fit) -> dict[str, float]:
    """Return the taper of the strongest user path."""
    paths = fit.user.paths
    if not len(paths) or paths.layout.is_plain:
        return {}
    beam = paths.take_strongest(1)
    smooth = beam.without_terms(*(name for name, term in paths.layout.terms.items() if not term.smooth))
    level_db = _measure_taper_db(power(smooth.at_ris[0, 0]), fit.data.surface.shape)
    return {NAME: level_db} if level_db > SLIGHT_DB else {}


PHRASES = {NAME: lambda level: f"a tapered beam, which falls by {level:.0f} dB over half a side of the RIS"}
EFFECT = Effect(propose=propose, simplify=simplify, restart=restart, report=report, phrases=PHRASES, order=65)
