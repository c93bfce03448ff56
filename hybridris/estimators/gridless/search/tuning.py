"""This module holds the thresholds of the search. They decide where effort is spent, and never which fit is better.

Each comment gives the unit, and a regime of ``make accuracy`` in which the value acts. To try another value, run
``make accuracy ARGS='--set NAME=VALUE'``.
"""

# Levels of misfit, as shares of the signal.
SLIGHT_MISFIT = 0.002  # A smaller one is not worth a scan of spheres, or a closer refinement (near_user, for speed).
SMALL_MISFIT = 0.02  # Above it, weak paths are taken to be spurious, and the search starts again (partly_lit).
LARGE_MISFIT = 0.15  # Above it, the paths are more likely wrong than incomplete (pilots_12).
LOST_MISFIT = 0.25  # Above it, even the RIS-BS paths may be chance peaks (near_user, clusters).

# Levels of the description ratio, which has no unit. Right paths give about 0.3 to 0.8, and wrong ones about 1.
SURE_RATIO = 0.55  # Below it, a fit to few pilots is trusted without a second start (two_users_16).
HOPEFUL_RATIO = 0.9  # Above it, even a fit that was found twice is doubted (pilots_12).

# Differences of the score, in nats.
SAME_SCORE = 0.5  # Closer fits count as one, so that a beam search keeps different ones (pilots_16).
REACH = 6.0  # Refinement seldom gains more than this beyond the prediction for a new path (ula_-10db).
SURE_GAIN = 24.0  # A path that is predicted to gain more is added without trying any other (ula_10db, for speed).
DENSE_GAIN = 4.0  # A batch step on a dense fit ends when it gains less (clusters and diffuse, for speed).

# The greedy step.
STRONG_SHARE = 0.01  # of the signal. Weaker paths wait until the effects are tested, or they imitate them (bs_errors).
STALL_SHARE = 0.1  # of the misfit. If the next path would explain less, the step ends (diffuse, for speed).
FEW_PATHS = 4  # user paths. The energy of further ones counts as a misfit when a restart is considered (partly_lit).
MANY_PATHS = 11  # paths on both links. With more, batch steps are faster than greedy ones (path_rich, munich_ula).
STRONG_PATH = 100.0  # noise powers in Y. A path with less energy is worth replacing (street_0db).
WIDTH = 4  # fits in the first beam search, before that of the full width (pilots_16)
STARTS = 3  # of one kind that are tried, such as from different BS angles or users (upa_15db, users_16)
ROUNDS = 6  # The most times that a step is repeated while it gains. It only bounds the time.
WORK = 400  # Gauss-Newton steps that one search for paths may take (pilots_12).

# The batch step.
NEW_PATHS = 6  # peaks of a scan that are tested at once on each link (clusters, for speed)
WALD_SHARE = 0.75  # of its penalty, that a Wald statistic must reach. Refinement gains the rest (a traced factory).
ENTRY_SHARE = 0.4  # of the best new path's statistic, that another must reach, or it may be a sidelobe (clusters).
WARY_SHARE = 0.75  # It replaces ENTRY_SHARE under few pilots, where the sidelobes are far higher (pilots_16).
EXIT_SHARE = 0.25  # of the same statistic as ENTRY_SHARE. An old path below it was a chance peak (clusters_48).
DAMPINGS = ((1e-4, 1.0), (3e-2, 1.0), (0.3, 0.5), (3.0, 0.2))  # each with the share of its step, in the order tried
FULL_SHARE = 0.7  # of the paths that are allowed. A dense fit with more, and a misfit, has failed (clusters_48).
