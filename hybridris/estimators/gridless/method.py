"""The ``gridless`` method: search, from a kept link if there is one, and judge the result."""

from dataclasses import dataclass

import numpy as np

from hybridris.checks import Count
from hybridris.estimators.gridless.average import averaged_channel
from hybridris.estimators.gridless.model import Belief, Data, Fit
from hybridris.estimators.gridless.paths import Layout, PathSet
from hybridris.estimators.gridless.polynomials import wavefronts
from hybridris.estimators.gridless.readout import belief_of, link_of, paths_of
from hybridris.estimators.gridless.search import Search, beam_noise, leftover
from hybridris.estimators.gridless.terms import plane_phase, spherical_phase
from hybridris.estimators.observation import Normalised, Observation, normalise, surface_of
from hybridris.estimators.result import Estimate, Link
from hybridris.estimators.shared import SharedWork
from hybridris.types import energy

WARN_CHANCE = 1e-5  # that pure noise is taken for a misfit
WARN_LOAD = 0.4  # parameters for each number measured, beyond which wrong paths fit as well as right ones
WARN_SHARE = 1e-3  # of the signal energy; a smaller misfit is not worth a warning


@dataclass(frozen=True)
class Options:
    margin: float = 7.5  # at 0 dB, a path must lower the score by this much more than ln(its possible places)
    beam: Count = 16  # the widest search
    max_paths: Count = 16  # on each link
    effort: Count = 4000  # the search ends after about this many Gauss-Newton steps; a usual one takes under 200


def run(observation: Observation, options: Options, link: Link | None, shared: SharedWork) -> Estimate:
    data, warnings = normalise(observation), []
    blocks = 1
    if link is None or link.parameters is None or link.precision is None:
        fit = _search(observation, data, options)
        if link is not None:
            warnings.append("the link holds no RIS-BS paths (only gridless keeps them), so they were found anew")
    else:
        fit = _search(observation, data, options, belief_of(link))
        blocks = link.blocks + 1
        changed = fit.surprise > fit.link.values.size + 10 or _has_grown(fit)
        # With few pilots, a wrong link can hide behind a crowd of false user paths.
        if changed or leftover(fit, 1e-3) > 0 or _load(fit) > WARN_LOAD / 2 or len(fit.user) > 6:
            fresh = _search(observation, data, options)
            # A link that had to be bent loses the head start of not paying for its paths.
            if fresh.score < fit.score + changed * fit.data.known * fit.data.link_penalty:
                fit, blocks = fresh, 1
                warnings.append("the link no longer matches the data, so it was learnt anew from this block alone")
            elif changed:
                warnings.append("the link no longer matches the data well, and was updated; send a longer block")
    capped = max(len(fit.link), len(fit.user)) >= options.max_paths
    warnings += _doubts(fit, capped)

    paths = paths_of(fit, surface_of(observation), data.channel_scale)
    if link is None or len(fit.user):  # a block with no signal teaches nothing, and must not erase a link
        link = link_of(fit, observation, paths.bs_cosines, blocks)
    freedom = max(fit.residual.size - len(fit.offsets) / 2, 1)
    return Estimate(
        channel=averaged_channel(fit) * data.channel_scale,
        link=link,
        noise_power=energy(fit.residual) / freedom * data.received_scale * data.received_scale,
        iterations=len(fit.link) + len(fit.user),
        converged=not capped and fit.data.work <= options.effort,
        paths=paths,
        warnings=tuple(warnings),
    )


def _search(observation: Observation, data: Normalised, options: Options, belief: Belief | None = None) -> Fit:
    surface, nearest = surface_of(observation), observation.distance_m[0]
    places = (len(data.received), len(wavefronts(surface, nearest).rings))
    # The cleaner the data, the less likely that a real path is only just above the noise.
    margin = options.margin + 0.5 * np.log(np.clip(1 / beam_noise(data.received)[1] - 1, 0.03, 1000))
    link_penalty, user_penalty = (max(float(np.log(count * surface.elements)) + margin, 1) for count in places)
    bs_shape = (len(data.received), 1)
    fixed = Data(data.received, data.training, surface, bs_shape, nearest, link_penalty, user_penalty, belief)
    link = belief.paths if belief else PathSet(Layout(plane_phase("bs", bs_shape), plane_phase("ris", surface.shape)))
    empty = Fit(fixed, link, PathSet(Layout(spherical_phase(surface, nearest))))
    return Search(empty, options.max_paths, options.effort).run(options.beam)


def _has_grown(fit: Fit) -> bool:
    """Whether paths that the link did not know carry so much that it may be another link altogether."""
    return energy(fit.link.gains[fit.data.known :]) > 0.05 * energy(fit.link.gains)


def _load(fit: Fit) -> float:
    """Real parameters fitted, over the real numbers that Y holds in the directions of the RIS-BS paths."""
    strengths = np.linalg.svd(fit.steering, compute_uv=False)
    directions = max(int(np.sum(strengths > 0.1 * strengths.max(initial=0))), 1)
    return (fit.user.values.size + fit.link.values[fit.data.known :].size) / (2 * fit.residual.shape[1] * directions)


def _doubts(fit: Fit, capped: bool) -> list[str]:
    rest, doubts = leftover(fit, WARN_CHANCE), []
    if not len(fit.user):
        doubts.append("no path stands out from the noise, so the estimate is zero")
    if rest > WARN_SHARE:
        causes = "the link may be out of date; otherwise " if fit.data.known else ""
        doubts.append(
            f"the path model does not fit: about {rest:.1%} of the signal is unexplained; {causes}"
            "check ris_shape, the element order, carrier_hz and distance_m, or use more pilots"
        )
    if capped:
        doubts.append("the search reached max_paths, so the channel may not consist of a few paths")
    elif _load(fit) > WARN_LOAD:
        doubts.append(f"{len(fit.link) + len(fit.user)} paths are too many to trust from so few pilots")
    return doubts
