"""Which paths earn their penalties, judged in the linearised model with all else free to make up for a dropped one."""

from collections.abc import Iterator, Sequence

import numpy as np

from hybridris.estimators.gridless.paths import GAIN, PathSet, rows_of
from hybridris.estimators.gridless.refine import damped_step
from hybridris.types import IndexArray, RealArray

ENTRY = 0.8  # of its penalty is enough for a new path, which stands on a grid point and will gain from moving
EXIT = 0.7  # of its penalty keeps a path, so that one near the limit does not come and go for ever
# Of the best offer's worth. While strong paths are missing, their crosstalk gives any other path some worth too.
ENTRY_SHARE, EXIT_SHARE = 0.4, 0.25
DAMPINGS = ((1e-4, 1.0), (3e-2, 1.0), (0.3, 0.5), (3.0, 0.2))  # each with the share of the step that is taken
LOADING = 1e-7  # of the diagonal, against paths that coincide


def unpaid(
    tables: Sequence[PathSet], penalties: RealArray, known: int, hessian: RealArray, descent: RealArray
) -> set[int]:
    """The paths to drop, counted over all ``tables``. Those at gain 0 are on offer.

    The first ``known`` stay, and so does the strongest of each table.
    """
    live = np.concatenate([paths.live for paths in tables], axis=None)
    gains, places = np.concatenate([paths.gains for paths in tables]), np.cumsum(live) - 1
    rows = [places[row[live[row]]] for row in rows_of(tables)]
    hessian = hessian[live][:, live]
    covariance = np.linalg.inv(hessian + np.diag(LOADING * hessian.diagonal()))
    ahead = covariance @ descent[live]  # how far the full step would leave each parameter from an absent path's
    ahead[np.array([row[GAIN] for row in rows])] += np.column_stack([gains.real, gains.imag])

    open_ = np.concatenate([np.arange(len(paths)) != np.abs(paths.gains).argmax() for paths in tables])
    open_[:known] = False
    alike = [np.flatnonzero([len(row) == width for row in rows]) for width in {len(row) for row in rows}]
    batches = [(paths, np.array([rows[path] for path in paths])) for paths in alike]

    def worths() -> RealArray:
        found = np.full(len(rows), np.inf)
        for paths, table in batches:
            found[paths[open_[paths]]] = _worth(covariance, ahead, table[open_[paths]])
        return found

    worth, offered, dropped = worths(), gains == 0, set()
    best = worth[offered & open_].max(initial=0)
    needed = np.where(
        offered,
        np.maximum(ENTRY * penalties, ENTRY_SHARE * best),
        np.maximum(EXIT * penalties, EXIT_SHARE * best),
    )
    while worth[path := int((worth / needed).argmin())] < needed[path]:
        dropped.add(path)
        open_[path], row = False, rows[path]
        pull = np.linalg.solve(covariance[row][:, row], covariance[row]).T
        ahead -= pull @ ahead[row]
        covariance -= pull @ covariance[row]
        worth = worths()
    return dropped


def plans(
    tables: Sequence[PathSet], failed: set[int], penalty: float
) -> Iterator[tuple[set[int], float, float, float]]:
    """Ever more cautious steps: the paths to drop, the damping, the share taken, and the rise in score allowed."""
    offers = set(np.flatnonzero(np.concatenate([paths.gains for paths in tables]) == 0).tolist())
    # The linearised model is least sure of what dropping a path does, so that is given up first.
    for dropped, dampings in ((failed, DAMPINGS[:2]), (failed & offers, DAMPINGS[1:]), (offers, DAMPINGS[1:])):
        # A change of paths is given a step's grace, since they have yet to make room for each other.
        grace = penalty * (bool(dropped - offers) + len(offers - dropped) / 2)
        yield from ((dropped, damping, share, grace) for damping, share in dampings)


def step_without(
    tables: Sequence[PathSet], dropped: set[int], hessian: RealArray, descent: RealArray, damping: float
) -> RealArray | None:
    """The step that takes the gains of the paths ``dropped`` to zero, with the others making up for them."""
    values = np.concatenate([paths.values for paths in tables], axis=None)
    free, rows = np.concatenate([paths.live for paths in tables], axis=None), rows_of(tables)
    step = np.zeros(len(values))
    for row in (rows[path] for path in dropped):
        step[row[GAIN]], free[row] = -values[row[GAIN]], False
    if (solved := damped_step(hessian[free][:, free], (descent - hessian @ step)[free], damping)) is None:
        return None
    step[free] = solved
    return step


def _worth(covariance: RealArray, ahead: RealArray, rows: IndexArray) -> RealArray:
    """The rise in cost without each of the paths whose parameters are at ``rows`` (paths, width)."""
    own = ahead[rows]
    return np.vecdot(own, np.linalg.solve(covariance[rows[:, :, None], rows[:, None]], own[:, :, None])[:, :, 0]) / 2
