"""This module proposes other starts for one user, where the first search may have ended on wrong paths."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from hybridris.estimators.gridless.model.band import NARROW
from hybridris.estimators.gridless.model.fit import Fit, Proposal, pick_best
from hybridris.estimators.gridless.model.paths import PathSet
from hybridris.estimators.gridless.proposals.angles import find_bs_angles
from hybridris.estimators.gridless.proposals.delays import average_band, resolve_aliases, widen_paths
from hybridris.estimators.gridless.proposals.paths import find_same_angles
from hybridris.estimators.gridless.proposals.whiten import equalise, remove_angles, transfer_paths
from hybridris.estimators.gridless.search import tuning
from hybridris.estimators.gridless.search.loop import Stage, search
from hybridris.estimators.gridless.search.prepare import make_empty
from hybridris.estimators.gridless.search.steps import Batch, Greedy, rearrange
from hybridris.estimators.gridless.search.tuning import WIDTH
from hybridris.estimators.gridless.solver import refine
from hybridris.types import energy


def find_user_paths(start: Fit, width: int, max_paths: float = np.inf) -> Fit:
    """Add user paths by a beam search, with the link held."""
    problem = replace(
        start.problem, holds_link=True, effects=(), max_paths=int(min(max_paths, start.problem.max_paths))
    )
    return Fit(start.problem, pick_best(*Greedy(width, stalls=False, repairs=False)(Fit(problem, start.users))).users)


def propose_new_user_paths(fit: Fit) -> Iterator[Proposal]:
    """Propose to find a few user paths anew. One that is stuck on a wrong ring leaves a misfit, or spurious paths."""
    if not fit.has_paths or fit.is_dense:
        return
    count, is_small = len(fit.user.paths), fit.path_count < tuning.MANY_PATHS - 1
    is_full = count > tuning.FULL_SHARE * fit.most_paths and not fit.data.has_few_pilots
    if is_full or (is_small and tuning.STRONG_SHARE < fit.misfit < tuning.LARGE_MISFIT):
        most = (count if is_small else tuning.FEW_PATHS) + 1
        yield Proposal("point paths", lambda: find_user_paths(fit.without_user(), WIDTH - 1, most))


def propose_wide_search(fit: Fit) -> Iterator[Proposal]:
    """Propose one beam search from no paths."""
    yield Proposal(f"width {WIDTH}", lambda: _search_widely(fit.start_over(), WIDTH))


def propose_wider_searches(fit: Fit) -> Iterator[Proposal]:
    """Propose beam searches from no paths, the cheapest first."""
    empty = fit.start_over()
    widest = fit.problem.width if fit.data.band.is_narrow else min(fit.problem.width, WIDTH)
    if empty.fixed:
        for width in sorted({1, min(WIDTH, widest), widest}):
            yield Proposal(f"equalised, width {width}", partial(_search_equalised, empty, width))
        return
    find_angles = cache(partial(find_bs_angles, empty))
    for width in sorted({min(WIDTH, widest), widest} - {1}):
        if width <= WIDTH:
            yield Proposal(f"width {width}", partial(_search_widely, empty, width))
        angles = find_angles()[0]
        for index in range(len(angles) if len(angles) > 1 else 0):
            yield Proposal(f"BS angle {index + 1}, width {width}", partial(_search_angle, empty, angles, index, width))
        if width > WIDTH:
            yield Proposal(f"width {width}", partial(_search_widely, empty, width))


def _search_widely(empty: Fit, width: int) -> Fit:
    return pick_best(*Greedy(width, repairs=False)(empty))


def _search_equalised(empty: Fit, width: int) -> Fit:
    return refine(transfer_paths(find_user_paths(equalise(empty), width), empty))


def _search_angle(empty: Fit, angles: PathSet, index: int, width: int) -> Fit:
    """Search from one BS angle alone.

    Each angle sees the user's paths through other sequences, so one alone often shows what all together hide.
    """
    alone = remove_angles(empty.with_paths(link=angles.take([index])), angles.drop(index).at_bs)
    found = find_user_paths(alone, width, max(empty.data.snapshots // 4, 1))
    return _search_widely(refine(transfer_paths(found, empty)), 2) if found.has_paths else empty


def propose_band_mean(schedule: Sequence[Stage], fit: Fit) -> list[Proposal]:
    """Propose the paths that a narrowband ``schedule`` finds in the mean of a flat band.

    On such a band, delays add no information. They only make each step slower, and help wrong paths to fit.
    """
    return [Proposal("", partial(_search_band_mean, fit.start_over(), schedule))]


def _search_band_mean(empty: Fit, schedule: Sequence[Stage]) -> Fit:
    data, conditions = empty.data, empty.user.conditions
    mean, lag = average_band(conditions.calibrate(empty.user.residual), data.band)
    scale = (energy(mean) / mean.size) ** 0.5
    narrow = replace(
        data,
        received=mean[None] / scale,
        band=NARROW,
        measurement=conditions.measurement,
        noise_level=data.noise_level / (len(data.band) * scale**2),
        initial=(),
    )
    found = search(make_empty(replace(empty.problem, effects=()), narrow), schedule).best
    if not found.has_paths:
        return empty
    link, user = widen_paths(found.link, data.link_layout), widen_paths(found.user.paths, data.user_layout)
    fit = refine(empty.with_paths(link, user.delay_by(np.full(len(user), lag)).with_gains(scale * user.gains)))
    for _ in range(tuning.ROUNDS):  # the mean shows no aliases, and the right one of a path depends on the others
        if (resolved := resolve_aliases(fit)) is fit:
            break
        fit = refine(resolved)
    return fit


def propose_regrowth(fit: Fit) -> Iterator[Proposal]:
    """Propose to start again from one RIS-BS path, at another BS angle than the first.

    Two RIS-BS paths at one BS angle look like one path with twice the user paths. Only another angle shows that.
    """
    same, tried = find_same_angles(fit.link), [0]
    for row in np.argsort(-np.abs(fit.link.gains)):
        if len(tried) <= tuning.STARTS and not same[row, tried].any():
            tried.append(row)
            yield Proposal(f"from RIS-BS path {len(tried)}", partial(_keep_one_path, fit, row))


def _keep_one_path(fit: Fit, row: int) -> Fit:
    return Batch(1, scans=False)(refine(fit.with_paths(link=fit.link.take([row]).as_plain())))[0]


def propose_stronger_paths(fit: Fit) -> Iterator[Proposal]:
    """Propose to drop the weaker half of the paths and find them again. With few pilots a quarter goes first."""
    for quarters in (3, 2) if fit.data.has_few_pilots else (2,):
        yield Proposal(f"from the strongest {quarters}/4", partial(_regrow_weak_paths, fit, quarters / 4))


def _regrow_weak_paths(fit: Fit, share: float) -> Fit:
    link, user = (paths.take_strongest(max(int(share * len(paths)), 1)) for paths in (fit.link, fit.user.paths))
    return rearrange(refine(fit.with_paths(fit.link if fit.fixed else link.as_plain(), user)), np.inf)[0]
