"""From Y to the fits that explain it: point paths, then departures, and other starts where those go astray."""

from hybridris.estimators.gridless.adapt import adapted
from hybridris.estimators.gridless.departures import bs_errors, clusters, diffuse
from hybridris.estimators.gridless.few_pilots import searched
from hybridris.estimators.gridless.model import Fit, best_of
from hybridris.estimators.gridless.restart import long_shots, restarted, unpatched
from hybridris.estimators.gridless.ridge import follows_training, ridge
from hybridris.estimators.gridless.search import ALLOWANCE, Search
from hybridris.estimators.gridless.settle import MOST_STEPS, settle

FEW_PILOTS_SHARE = 0.6  # of the effort, for the wide search; the rest is kept for departures
HEAVY = 85  # paths; a crowd this large may be imitating strong scattering
LOST = 0.1  # of the signal unexplained at the end: the paths themselves are in doubt
DROWNED = 0.5  # scattering this strong, beside the user's paths, may instead be paths that the search has missed
SURE_SHARE = 0.03  # the same where wrong paths are less likely
TRIED_SHARE = 0.005  # a smaller misfit is not worth a wider search, once departures have been tried on it


def explain(empty: Fit, widest: int) -> list[Fit]:
    """Every fit that is worth keeping. With few pilots, wrong paths are likelier than a departure, so a wide search
    comes first; otherwise it comes last."""
    few = empty.data.has_few_pilots
    search = Search(empty, FEW_PILOTS_SHARE * empty.data.effort) if few else Search(empty, ALLOWANCE, hands_over=True)
    found = searched(search, widest) if few else search.run(1)
    if _is_unstructured(found):
        return [found]
    rough = search.spent and not search.stalled
    paths, astray = restarted(found)
    fits = adapted(paths, rough and paths is found) + astray
    if len(paths.gains) > HEAVY:
        fits += adapted(found)
    if not empty.data.shares_link and (calibrated := bs_errors.without_echoes(best_of(*fits))) is not None:
        fits += adapted(settle(calibrated, MOST_STEPS, ()))
    if few or empty.data.belief:  # a kept link that fails is given up, not searched further
        return fits
    if (simple := unpatched(best_of(*fits))) is not None:
        fits += adapted(simple)
    if _is_lost(fit := best_of(*fits)):
        for start in long_shots(found if paths.grows else paths):
            fits += adapted(start)
            if not _is_lost(best_of(*fits)):
                break
    elif not fit.blocks and fit.unexplained > _worth_widening(fit, len(fits) > 2):
        fits.append(Search(paths.emptied(), 2 * ALLOWANCE, patient=True).run(widest, first=4, best=fit))
    return fits


def _worth_widening(fit: Fit, tried: bool) -> float:
    """The least misfit for a wider search. It seldom helps through a link that others confirm, or on a band."""
    if fit.data.shares_link or not fit.data.band.is_narrow:
        return SURE_SHARE
    return TRIED_SHARE if tried else 0.0


def _is_unstructured(fit: Fit) -> bool:
    """Whether most of what passes for noise is channel. No departure would explain that, and trying them takes long."""
    elements, pilots = fit.data.training.shape
    return pilots > elements and follows_training(fit) and ridge(fit).noise < fit.data.noise_level / 2


def _is_lost(fit: Fit) -> bool:
    return fit.unexplained > LOST or diffuse.share(fit) > DROWNED or clusters.is_astray(fit)
