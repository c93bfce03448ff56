"""The departures that all users of a link share, tested on the evidence of all."""

from hybridris.estimators.gridless import edges
from hybridris.estimators.gridless.departures import bs_errors, visibility, wavefront
from hybridris.estimators.gridless.model import Fit, best_of
from hybridris.estimators.gridless.paths import PathSet
from hybridris.estimators.gridless.refine import refine
from hybridris.estimators.gridless.users.arrow import Arrow
from hybridris.estimators.gridless.users.group import Group, best_group
from hybridris.estimators.gridless.users.hardware import calibrated, hardware_offers
from hybridris.estimators.gridless.users.tend import TRIAL_STEPS, served, settled


def widened(group: Group) -> Group:
    """With the departures of the link that pay: a shadow, errors of the arrays, and wavefront terms."""
    if group.belief is None and (link := visibility.shaded_link(group.fits)) is not None:
        shaded = group.with_fits(_in_shade(fit.with_paths(link=link)) for fit in group.fits)
        group = best_group(group, settled(shaded, TRIAL_STEPS))
    group = with_errors(group)
    while (link := _with_wavefront(group)) is not None:
        if (wider := settled(group.with_link(link), TRIAL_STEPS, growing=False)).score >= group.score:
            break
        group = wider
    return group


def with_errors(group: Group) -> Group:
    """With those errors of the arrays that pay. They go before any new RIS-BS path, which could imitate them."""
    if group.belief is None and (fit := bs_errors.without_echoes(max(group.fits, key=lambda one: len(one.user)))):
        errors = (block for block in fit.conditions.acting.values() if block.axis)
        echoless = calibrated(group.with_link(fit.link).with_hardware(errors, 0.0))
        group = best_group(group, narrowed(settled(echoless, 2 * TRIAL_STEPS, growing=False)))
    for block in hardware_offers(group):
        wider = calibrated(group.with_hardware([*group.hardware, block], group.occam))
        group = best_group(group, settled(wider, TRIAL_STEPS, growing=False))
    return group


def _in_shade(fit: Fit) -> Fit:
    """A user's paths that imitated the shadow are no start for those that do not."""
    anew = fit.with_paths(user=fit.user.taken([]).plain()).with_blocks(
        one for one in fit.blocks.values() if not one.grows
    )
    return best_of(refine(fit.with_paths(user=fit.user.without_terms(edges.NAME))), served(anew))


def narrowed(group: Group) -> Group:
    """Without those that do not, as when the user who gave the link saw them by chance."""
    for block in (block for block in group.hardware if block.means is None):
        others = [other for other in group.hardware if other.name != block.name]
        if block.support(group.fits[0]) < block.penalty * 2 or any(fit.grows for fit in group.fits):
            simpler = settled(calibrated(group.with_hardware(others, 0.0)), TRIAL_STEPS)
            group = best_group(group, simpler)
    if group.belief is None and not group.link.layout.is_plain:
        group = best_group(group, settled(group.with_link(group.link.plain()), TRIAL_STEPS + 1))
    return group


def _with_wavefront(group: Group) -> PathSet | None:
    """The link with the block of terms that promises most."""
    link, data = group.link, group.fits[0].data
    shapes = (data.surface.shape, data.bs_shape)
    absent = [block for block in wavefront.link_terms(*shapes, 1.0) if block.name not in link.layout.blocks]
    if group.belief is not None or not absent:  # a kept link's terms are fixed
        return None
    rich = group.with_link(link.with_terms(*absent))
    if not (found := wavefront.best_priors(*Arrow(rich).pinned(), [rich.link], [block.name for block in absent])):
        return None
    _, name, deviation = max(found)
    return link.with_terms(*(block for block in wavefront.link_terms(*shapes, deviation) if block.name == name))
