"""The ``gridless`` method: explain Y, from a kept link if there is one, and weigh that against ridge regression."""

from dataclasses import dataclass, replace

import numpy as np

from hybridris.checks import Count
from hybridris.estimators.gridless.average import averaged_channel
from hybridris.estimators.gridless.data import Belief
from hybridris.estimators.gridless.departures import diffuse, direct
from hybridris.estimators.gridless.departures.registry import UNSTRUCTURED, sizes_of, sure_sizes
from hybridris.estimators.gridless.doubts import WARN_LOAD, doubts, is_capped, load, too_open
from hybridris.estimators.gridless.explain import explain
from hybridris.estimators.gridless.kept import belief_of, link_of
from hybridris.estimators.gridless.model import Fit, best_of
from hybridris.estimators.gridless.pose import bare, pose
from hybridris.estimators.gridless.readout import paths_of
from hybridris.estimators.gridless.ridge import Ridge, follows_training, ridge
from hybridris.estimators.gridless.search import is_settled
from hybridris.estimators.observation import Normalised, Observation, new_link, normalise
from hybridris.estimators.result import Estimate, Link
from hybridris.estimators.shared import SharedWork
from hybridris.estimators.symptoms import CHECK_GEOMETRY, DOUBTFUL_NMSE
from hybridris.types import energy

GROWN_SHARE = 0.05  # of a link's energy in paths that it did not know: it may be another link altogether
HIDING_PATHS = 6  # with few pilots, a wrong link can hide behind more false user paths than this
HIDING_SHARE = 0.1  # or behind this much scattering


@dataclass(frozen=True)
class Options:
    margin: float = 7.5  # at 0 dB, a path must lower the score by this much more than ln(its possible places)
    beam: Count = 16  # the widest search
    max_paths: Count = 16  # on each link; four times as many where they are the rays of clusters
    effort: Count = 4000  # the search ends after about this many Gauss-Newton steps; a usual one takes under 200


@dataclass(frozen=True)
class Found:
    empty: Fit  # that the search began with
    fits: list[Fit]
    blocks: int = 1  # that the link has been learnt from
    warnings: tuple[str, ...] = ()

    @property
    def best(self) -> Fit:
        return best_of(*self.fits)


def run(observation: Observation, options: Options, link: Link | None, shared: SharedWork) -> Estimate:
    data = normalise(observation)

    def search(belief: Belief | None = None) -> Found:
        empty = pose(bare(observation, data, belief), options.margin, options.max_paths, options.effort)
        return Found(empty, explain(empty, options.beam))

    if link is None:
        found = search()
    elif link.parameters is None or link.precision is None:
        found = replace(
            search(), warnings=("the link holds no RIS-BS paths (only gridless keeps them), so they were found anew",)
        )
    else:
        found = replace(search(belief_of(link)), blocks=link.blocks + 1)
        if _has_changed(found.best) or _is_suspect(found.best):
            found = _kept_or_fresh(found, search())
    return _estimate(observation, data, found, link)


def _has_changed(fit: Fit) -> bool:
    """Whether the known paths or hardware have moved further than chance allows, or much is new."""
    kept = [block for block in fit.blocks.values() if block.means is not None]
    moved = fit.surprise > fit.link.values.size + 10 or any(block.prior_cost > len(block.values) + 10 for block in kept)
    return moved or energy(fit.link.gains[fit.data.known :]) > GROWN_SHARE * energy(fit.link.gains)


def _is_suspect(fit: Fit) -> bool:
    hidden = load(fit) > WARN_LOAD / 2 or len(fit.user) > HIDING_PATHS or diffuse.share(fit) > HIDING_SHARE
    return hidden or fit.leftover(1e-3) > 0 or any(one.axis and one.means is None for one in fit.blocks.values())


def _kept_or_fresh(kept: Found, fresh: Found) -> Found:
    fit, changed = kept.best, _has_changed(kept.best)
    # A link that had to be bent loses the head start of not paying for its paths.
    if fresh.best.score < fit.score + changed * float(fit.penalties[: fit.data.known].sum()):
        return replace(
            fresh, warnings=("the link no longer matches the data, so it was learnt anew from this block alone",)
        )
    if changed:
        return replace(
            kept, warnings=("the link no longer matches the data well, and was updated; send a longer block",)
        )
    return kept


def _unstructured(found: Found) -> Ridge | None:
    """Ridge regression, beside the best paths or in their place, if it has more evidence than they have alone."""
    fit, rivals = found.best, []
    if len(fit.user) and follows_training(fit):
        rivals.append(ridge(fit))
    if rivals or fit.grows or not is_settled(fit) or load(fit) > WARN_LOAD / 2:
        directions, strengths, _ = np.linalg.svd(fit.beams.T @ fit.sequences, full_matrices=False)
        rank = int(np.sum(strengths**2 > fit.noise * fit.residual.shape[1] / 4))
        steadied = found.empty.with_blocks(block for block in found.empty.blocks.values() if block.axis is None)
        rivals += [ridge(steadied, directions[:, :count]) for count in {0, rank}]
    rivals = [one for one in rivals if one.power > 0]  # none is left where a direct path is all of Y
    # Rays pay less for being expected, which is no advantage over a model without any.
    scores = [one.score + (fit.discount if one.base is fit else 0) for one in rivals]
    return rivals[int(np.argmin(scores))] if rivals and min(scores) < fit.score + fit.discount else None


def _estimate(observation: Observation, data: Normalised, found: Found, link: Link | None) -> Estimate:
    rest = _unstructured(found)
    fit = found.best if rest is None else rest.base
    channel = averaged_channel(found.fits) if fit is found.best else fit.channel()
    departures = sure_sizes(found.fits) if fit is found.best else sizes_of(fit)
    noise = energy(fit.residual) / max(fit.conditions.samples - int(fit.live.sum()) / 2, 1)
    warnings = doubts(fit) if rest is None else _ridge_doubts(rest)
    if rest is not None:
        channel, noise = channel + rest.added, rest.noise
        departures[UNSTRUCTURED] = rest.power / (rest.power + energy(fit.channel()))

    received_scale, channel_scale = fit.data.scale * data.received_scale, fit.data.scale * data.channel_scale
    paths = paths_of(fit, channel_scale)
    if len(fit.user):
        link = link_of(fit, new_link(observation, paths.bs_cosines), found.blocks)
    return Estimate(
        channel=channel * channel_scale,
        link=link or new_link(observation, paths.bs_cosines),  # a block with no paths must not erase a link
        noise_power=noise * received_scale * received_scale,
        iterations=len(fit.gains),
        converged=not is_capped(fit) and not fit.data.spent,
        paths=paths,
        warnings=(*found.warnings, *warnings),
        direct=direct.direct_of(fit, channel) * received_scale if direct.Direct.name in fit.blocks else None,
        departures=departures,
    )


def _ridge_doubts(rest: Ridge) -> list[str]:
    error = rest.error / (rest.power + energy(rest.base.channel()))
    advice = f"{CHECK_GEOMETRY}, or use more pilots"
    if not len(rest.base.user):
        return [f"the path model does not fit, so this is ridge regression; {too_open(error)}; {advice}"]
    return [f"part of the channel follows no paths, and {too_open(error)}; {advice}"] * (error > DOUBTFUL_NMSE)
