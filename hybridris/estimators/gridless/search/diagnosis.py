"""This module holds the diagnostics of a fit. They decide where the search spends effort, never which fit is better."""

from dataclasses import dataclass
from functools import cached_property
from itertools import permutations

import numpy as np

from hybridris.estimators.gridless.model.fit import RARE_CHANCE, Fit
from hybridris.estimators.gridless.model.paths import PathSet
from hybridris.estimators.gridless.model.ridge import fit_ridge, follows_training
from hybridris.estimators.gridless.model.terms import RING_STEP
from hybridris.estimators.gridless.proposals.paths import find_overlaps, find_same_angles
from hybridris.estimators.gridless.search import tuning
from hybridris.types import Array, RealArray

HEAVY_LOAD = 0.2  # parameters for each number measured. With more, paths can hide a wrong link (kept_stale).
FLAT_DIVERSITY = 1.25  # independent sequences on a band. With fewer, its mean holds most of the signal (wide_flat).
LEAST_COMPONENT = 10.0  # noise powers. A weaker component of the signal measures nothing.


def measure_description_ratio(fit: Fit) -> float:
    """Return the penalties of one user's paths, over the cost of the same signal as plain Gaussian sequences.

    Wrong paths give a ratio near 1 or above, however well they fit Y. Right paths describe Y more briefly.
    """
    if not fit.has_paths:
        return np.inf
    user, snapshots = fit.user, fit.data.snapshots
    unstructured = snapshots * float(np.log1p(user.component_snrs / snapshots).sum())
    return float(fit.link_penalties[fit.fixed :].sum() + user.penalties.sum()) / max(unstructured, 1e-30)


def count_measurements(fit: Fit) -> float:
    """Count the independent complex numbers that measure one user's paths.

    Each pilot gives one in each BS direction that the signal spans. But if the patterns leave some elements unused,
    all directions show only the same few numbers of h.
    """
    user, data = fit.user, fit.data
    rank = min(user.steering_rank, int(np.sum(user.component_snrs > LEAST_COMPONENT)))
    count, used = data.snapshots * max(rank, 1), np.count_nonzero(data.training.energies)
    if used < data.surface.elements:
        return min(count, used * data.snapshots / data.pilots + fit.link.live[fit.fixed :].sum() / 2)
    return count


def measure_load(fit: Fit) -> float:
    """Return the real parameters of one user's paths, over the real numbers that measure them."""
    return int(fit.user.paths.live.sum() + fit.link.live[fit.fixed :].sum()) / (2 * count_measurements(fit))


def outnumbers_pilots(fit: Fit) -> bool:
    """Return whether a user has over two paths for each of very few pilots on a band. Such fits are wrong (wide_4)."""
    return fit.data.relies_on_band and fit.path_count - fit.fixed > 2 * fit.data.pilots


def find_unresolved_paths(fit: Fit) -> tuple[Array, Array]:
    """Return whether each RIS-BS path, and each path of the only user, is weak or overlaps another of its link.

    From one BS angle, a user path and a RIS-BS path look alike. So only what a user path sends through the other
    angles counts as its energy.
    """
    link_energies, user_energies = fit.user.strengths
    same_angles = find_same_angles(fit.link)
    if not fit.fixed:
        elsewhere = 1 - (same_angles @ link_energies).max() / link_energies.sum()
        user_energies = np.where(user_energies < user_energies.max(), elsewhere, 1) * user_energies
    link = ((same_angles & find_overlaps(fit.link.at_ris)).sum(axis=0) > 1) | (link_energies < tuning.STRONG_PATH)
    link[: fit.fixed] = False
    return link, (find_overlaps(fit.user.paths.at_ris).sum(axis=0) > 1) | (user_energies < tuning.STRONG_PATH)


def is_overfitted(fit: Fit) -> bool:
    """Return whether a dense fit has nearly all the paths allowed and still a misfit, as chance peaks give."""
    most = max(len(fit.link) - fit.fixed, *(len(user.paths) for user in fit.users))
    if not fit.is_dense or most <= tuning.FULL_SHARE * fit.most_paths:
        return False
    return fit.misfit > (tuning.STRONG_SHARE if most < fit.most_paths - 2 else 0)


def is_faint(fit: Fit) -> bool:
    """Return whether Y holds less signal than one strong path. No effect could then pay its penalty."""
    level = fit.data.noise_level
    is_measured = fit.data.measurement.rows > 2 * tuning.FEW_PATHS  # in fewer rows, the paths pass for noise
    return is_measured and (1 - level) * fit.user.residual.size < tuning.STRONG_PATH * level


def is_plausible(fit: Fit) -> bool:
    """Return whether one user's paths are more likely right than wrong."""
    return fit.has_paths and fit.misfit <= tuning.LARGE_MISFIT and _is_brief(fit)


def _is_brief(fit: Fit) -> bool:
    """Return whether the description is short enough to trust. That is tested only where the pilots are few."""
    return not fit.data.has_few_pilots or measure_description_ratio(fit) < tuning.SURE_RATIO


@dataclass(frozen=True)
class Diagnosis:
    """A Diagnosis describes the best fit so far. Each stage of the schedule runs under one of its conditions."""

    fit: Fit
    is_confirmed: bool = False  # whether an independent start has ended on the same fit

    always = True

    def __getitem__(self, condition: str) -> bool:
        return bool(getattr(self, condition))

    @property
    def tie(self) -> float:
        """Return the difference in score within which fits count as the same. Inexact fits differ by a few paths."""
        fit = self.fit
        if not fit.has_paths:
            return 0.0
        is_exact = len(fit.users) == 1 and fit.misfit == 0 and fit.user.paths.layout.is_plain
        return 4 * tuning.SAME_SCORE if is_exact else 3 * fit.data.user_penalty

    @property
    def has_paths(self) -> bool:
        return self.fit.has_paths

    @cached_property
    def may_have_wrong_angles(self) -> bool:
        """Return whether a combiner may have misled the BS angles. That leaves a misfit, or paths that patch others."""
        fit, coverage = self.fit, self.fit.data.bs_coverage
        if coverage is None or not self.has_paths or fit.problem.holds_link or self.is_dense:
            return False
        return not coverage.is_even or self.has_misfit or find_overlaps(fit.link.at_ris).sum() > len(fit.link)

    @property
    def is_dense(self) -> bool:
        return self.fit.is_dense

    @cached_property
    def is_unstructured(self) -> bool:
        """Return whether most of what looks like noise is channel. No effect would explain that."""
        fit = self.fit
        if len(fit.users) > 1 or fit.data.pilots <= fit.data.surface.elements or not follows_training(fit.user):
            return False
        return fit_ridge(fit.user).noise < fit.data.noise_level / 2

    @property
    def is_structured(self) -> bool:
        """Return whether the paths are good enough for the residual to show the effects."""
        return self.has_paths and not self.is_unstructured and not is_overfitted(self.fit)

    @property
    def has_misfit(self) -> bool:
        return self.has_paths and self.fit.misfit > 0

    @property
    def may_have_effects(self) -> bool:
        """Return whether there is a misfit, and the paths are too plausible to be its only cause."""
        return self.has_misfit and self.is_structured and _is_brief(self.fit)

    @property
    def has_effects(self) -> bool:
        fit = self.fit
        tables = [fit.link, *(user.paths for user in fit.users)]
        return self.is_structured and bool(fit.nuisances or not all(table.layout.is_plain for table in tables))

    @property
    def has_many_paths(self) -> bool:
        """Return whether the paths are too many for the greedy step, and no dense effect explains why."""
        return self.fit.path_count > tuning.MANY_PATHS and not self.is_dense

    @property
    def is_rich(self) -> bool:
        """Return whether many paths fit well. Some weak ones then often compensate for a wrong one."""
        fit = self.fit
        has_many = tuning.MANY_PATHS < fit.path_count <= 2 * fit.problem.max_paths
        return has_many and fit.user.conditions.scattered is None and is_plausible(fit)

    @property
    def may_lack_paths(self) -> bool:
        """Return whether there is a misfit, or the greedy step has ended because the paths were many."""
        return self.is_structured and not self.is_dense and (self.has_misfit or self.has_many_paths)

    @property
    def is_nearly_right(self) -> bool:
        return self.may_lack_paths and self.fit.misfit < tuning.STRONG_SHARE

    @property
    def is_rich_on_a_band(self) -> bool:
        """Return whether many paths on a band leave a moderate misfit. More paths are faster there than an effect."""
        return self.has_many_paths and len(self.fit.data.band) > 1 and self.fit.misfit < tuning.LARGE_MISFIT

    @cached_property
    def may_be_chance(self) -> bool:
        """Return whether the pilots are so few that wrong paths could fit as well as these."""
        fit = self.fit
        limit = tuning.HOPEFUL_RATIO if self.is_confirmed else tuning.SURE_RATIO
        if not fit.data.has_few_pilots:
            return False
        if fit.data.coverage.is_poor and not self.is_confirmed:  # wrong paths are brief too under a codebook
            return True
        return measure_description_ratio(fit) > limit or fit.misfit > tuning.LARGE_MISFIT or outnumbers_pilots(fit)

    @property
    def is_patched_on_a_band(self) -> bool:
        """Return whether many paths on a band may be a chance fit. A wide search is slow there, so it comes late."""
        return self.has_many_paths and len(self.fit.data.band) > 1 and self.may_be_chance

    @property
    def is_untidy_on_a_flat_band(self) -> bool:
        """Return whether few pilots leave a misfit or need many paths, and all subcarriers show nearly the same."""
        fit = self.fit
        is_flat = len(fit.data.band) > 1 and fit.data.diversity < FLAT_DIVERSITY and fit.data.has_few_pilots
        return is_flat and not fit.fixed and (self.has_many_paths or fit.misfit > 0 or self.may_be_chance)

    @property
    def is_implausible(self) -> bool:
        return self.fit.data.has_few_pilots and not is_plausible(self.fit)

    @property
    def may_be_patched(self) -> bool:
        """Return whether few narrowband pilots leave a misfit or need many paths, as after one wrong early path."""
        fit = self.fit
        is_untidy = (self.has_many_paths or fit.misfit > tuning.STRONG_SHARE) and fit.misfit < tuning.LARGE_MISFIT
        return fit.data.has_few_pilots and fit.data.band.is_narrow and not fit.fixed and is_untidy

    @property
    def _is_unconfirmed(self) -> bool:
        return self.has_paths and not (self.is_confirmed or self.is_dense)

    @cached_property
    def is_unresolved(self) -> bool:
        """Return whether some paths are weak or close together, so that others in their place may fit better."""
        if not self._is_unconfirmed or self.has_many_paths:
            return False
        return any(one.any() for one in find_unresolved_paths(self.fit))

    @property
    def has_doubled_paths(self) -> bool:
        """Return whether one link's paths repeat with a common shift, as when they imitate a path of the other."""
        fit = self.fit
        if not self._is_unconfirmed or fit.fixed:
            return False
        # Close reflections repeat too, and a few paths then leave a misfit. But each user path that is missed adds a
        # copy of all RIS-BS paths, so those then far outnumber the user's.
        is_copied = fit.misfit == 0 or len(fit.link) > 2 * len(fit.user.paths)
        # A combiner separates the paths within one BS beam less well, so there even many user paths are suspect.
        is_suspect = fit.data.has_combiner or not self.has_many_paths
        return (is_copied and _repeats(fit.link)) or (is_suspect and _repeats(fit.user.paths))

    @cached_property
    def is_lost(self) -> bool:
        """Return whether the fit has missed the channel. With a RIS-BS prior, the prior is dropped instead."""
        fit = self.fit
        if fit.problem.prior or self.is_unstructured or is_faint(fit):
            return False
        return fit.misfit > tuning.LARGE_MISFIT or fit.user.scattered_share > 1 / 2 or is_overfitted(fit)

    @cached_property
    def users_disagree(self) -> bool:
        """Return whether too few users have plausible paths through the link, with only a small misfit."""
        fits = self.fit.split_users()
        sound = sum(is_plausible(one) and one.misfit < tuning.SMALL_MISFIT for one in fits)
        return sound <= len(fits) / 2 and not (self.is_confirmed and all(map(is_plausible, fits)))

    @cached_property
    def link_is_suspect(self) -> bool:
        """Return whether the link has left its prior, or most users have a misfit or the freedom to hide a change."""
        fit = self.fit
        if fit.problem.prior is None:
            return False
        if fit.has_left_prior or any(one.means is None for one in fit.hardware):
            return True
        return sum(map(_may_hide_change, fit.split_users() if len(fit.users) > 1 else [fit])) > len(fit.users) / 2


def _repeats(paths: PathSet) -> bool:
    """Return whether two separate pairs of ``paths`` differ by the same resolved shift in direction."""
    if not 4 <= len(paths) <= 2 * tuning.MANY_PATHS:
        return False
    units = np.concatenate([phase.units for phase in paths.layout.phases])

    def measure(shifts: RealArray) -> RealArray:
        return np.abs(((shifts + 1) % 2 - 1) * units).max(axis=-1, initial=0)  # in rad rms

    pairs = np.array(list(permutations(range(len(paths)), 2)))
    shifts = paths.cosines[pairs[:, 0]] - paths.cosines[pairs[:, 1]]
    resolved = measure(shifts) > 2 * RING_STEP
    pairs, shifts = pairs[resolved], shifts[resolved]
    first, second = np.nonzero(measure(shifts[:, None] - shifts) < RING_STEP)
    return bool((pairs[first, :, None] != pairs[second, None]).all(axis=(1, 2)).any())


def _may_hide_change(fit: Fit) -> bool:
    user = fit.user
    is_free = (measure_load(fit) > HEAVY_LOAD and not _is_brief(fit)) or 2 * len(user.paths) > tuning.MANY_PATHS + 1
    return is_free or user.scattered_share > tuning.LARGE_MISFIT or user.measure_directed_misfit(RARE_CHANCE) > 0
