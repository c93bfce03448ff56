"""Which paths earn their penalties, judged in the linearised model with all else free to make up for a dropped one."""

import numpy as np

from hybridris.estimators.gridless.model import Fit
from hybridris.estimators.gridless.paths import GAIN
from hybridris.types import IndexArray, RealArray

ENTRY = 0.8  # of its penalty is enough for a new path, which stands on a grid point and will gain from moving
EXIT = 0.7  # of its penalty keeps a path, so that one near the limit does not come and go for ever
# Of the best offer's worth. While strong paths are missing, their crosstalk gives any other path some worth too.
ENTRY_SHARE, EXIT_SHARE = 0.4, 0.25
LOADING = 1e-7  # of the diagonal, against paths that coincide


def unpaid(fit: Fit, hessian: RealArray, descent: RealArray) -> set[int]:
    """The paths to drop, counted over both links. Those at gain 0 are on offer."""
    live, gains, links = fit.live, fit.gains, len(fit.link)
    places = np.cumsum(live) - 1
    rows = [places[row[live[row]]] for row in fit.rows]
    hessian = hessian[live][:, live]
    covariance = np.linalg.inv(hessian + np.diag(LOADING * hessian.diagonal()))
    ahead = covariance @ descent[live]  # how far the full step would leave each parameter from an absent path's
    ahead[np.array([row[GAIN] for row in rows])] += np.column_stack([gains.real, gains.imag])

    strongest = (int(np.abs(gains[:links]).argmax()), links + int(np.abs(gains[links:]).argmax()))
    open_ = np.ones(len(rows), dtype=bool)
    open_[[*range(fit.data.known), *strongest]] = False
    alike = [np.flatnonzero([len(row) == width for row in rows]) for width in {len(row) for row in rows}]
    tables = [(paths, np.array([rows[path] for path in paths])) for paths in alike]

    def worths() -> RealArray:
        found = np.full(len(rows), np.inf)
        for paths, table in tables:
            found[paths[open_[paths]]] = _worth(covariance, ahead, table[open_[paths]])
        return found

    worth, offered, dropped = worths(), gains == 0, set()
    best = worth[offered & open_].max(initial=0)
    needed = np.where(
        offered,
        np.maximum(ENTRY * fit.penalties, ENTRY_SHARE * best),
        np.maximum(EXIT * fit.penalties, EXIT_SHARE * best),
    )
    while worth[path := int((worth / needed).argmin())] < needed[path]:
        dropped.add(path)
        open_[path], row = False, rows[path]
        pull = np.linalg.solve(covariance[row][:, row], covariance[row]).T
        ahead -= pull @ ahead[row]
        covariance -= pull @ covariance[row]
        worth = worths()
    return dropped


def _worth(covariance: RealArray, ahead: RealArray, rows: IndexArray) -> RealArray:
    """The rise in cost without each of the paths whose parameters are at ``rows`` (paths, width)."""
    own = ahead[rows]
    return np.vecdot(own, np.linalg.solve(covariance[rows[:, :, None], rows[:, None]], own[:, :, None])[:, :, 0]) / 2
