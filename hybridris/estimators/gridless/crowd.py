"""Grow a crowd of rays, as clusters need."""

from hybridris.estimators.gridless.clarity import is_settled
from hybridris.estimators.gridless.departures import clusters
from hybridris.estimators.gridless.model import Fit
from hybridris.estimators.gridless.settle import MOST_STEPS, settle
from hybridris.estimators.gridless.whiten import unwhitened, whitened

CROWD_STEPS = 13  # by which a crowd has found the channel, if it is going to without whitening
TOLERANCE = 5.0  # in score a step; a crowd keeps gaining a little for ever, with no gain in accuracy
FILLED = 0.875  # of its room, beyond which a crowd that is still growing has gone astray
KEPT_SHARE = 0.2  # of a crowd that has gone astray; its weaker paths are mostly chance peaks
ROUNDS, ROUND_STEPS = 10, 3  # of whitening, and of growth after each
CAUGHT = 0.02  # of the signal; a misfit this small no longer needs whitening
NEARLY = 0.08  # plain growth can finish a crowd that leaves less


def crowded(start: Fit) -> Fit:
    """Plain growth is quicker. Where it fills up with chance peaks, the crowd is grown again with more care."""
    fit = settle(start, CROWD_STEPS, tolerance=TOLERANCE)
    if clusters.is_astray(fit):
        careful = _grown_whitened(start)
        if careful.unexplained > NEARLY:
            careful = _grown_whitened(_cut_back(careful))
        if careful.unexplained > NEARLY:
            return fit
        fit = settle(careful, CROWD_STEPS, tolerance=TOLERANCE)
    done = clusters.is_astray(fit) or (is_settled(fit) and len(fit.link) < clusters.CROWD)
    return fit if done else settle(fit, MOST_STEPS, tolerance=TOLERANCE)


def _cut_back(fit: Fit) -> Fit:
    link, user = (paths.strongest(max(round(KEPT_SHARE * len(paths)), 1)) for paths in (fit.link, fit.user))
    return fit.with_paths(fit.link.taken(range(fit.known)) if fit.known else link, user)


def _grown_whitened(fit: Fit) -> Fit:
    for _ in range(ROUNDS):
        start = whitened(fit).with_block(clusters.Clusters.at_zero())
        grown = settle(start, ROUND_STEPS, tolerance=0)
        fit = unwhitened(grown, fit)
        if grown.score >= start.score or fit.unexplained < CAUGHT or len(fit.link) > FILLED * fit.most_paths:
            break
    return fit
