"""What a departure offers to the search, and the test that most of them share."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hybridris.estimators.gridless.model.fit import Fit, Proposal
from hybridris.estimators.gridless.model.forward import Columns, matched, redundancy, strengths
from hybridris.estimators.gridless.model.nuisance import Nuisance
from hybridris.estimators.gridless.model.terms import Term
from hybridris.estimators.gridless.proposals.paths import propose_first_paths, propose_user_paths
from hybridris.types import energy, power

LARGEST_BLOCK = 2048  # values; a joint step holds several matrices of this side
LOST_SHARE = 0.25  # of the signal: a search that leaves more may have begun on a chance peak
LEAST_SHARE = 0.12  # of what is unexplained; a path that holds less may be a chance peak
LEAD = 1.5  # by which a path of a new kind must beat the best plain one
_LEVELS = np.geomspace(0.05, 1e7, 24)[:, None]  # prior variances tried, in those of a value measured alone


@dataclass(frozen=True)
class Effect:
    """Each part is optional but ``sizes`` and ``words``."""

    sizes: Callable[[Fit], dict[str, float]]  # what a fit holds of it, under the scenario keys that simulate it
    words: Mapping[str, Callable[[float], str]]  # each of those sizes as a phrase
    hardware: tuple[type[Nuisance], ...] = ()  # the blocks that a kept link may hold
    initialise: Callable[[Fit], Fit] = lambda empty: empty  # what must be known of it before any path can be found
    moves: Callable[[Fit], Iterable[Proposal]] = lambda fit: ()  # ways to switch it on, given the paths so far
    # Fits to grow from anew, if it may have misled the search. True asks for the long shots.
    restarts: Callable[[Fit, bool], Iterable[Fit]] = lambda fit, desperate: ()
    simpler: Callable[[Fit], Iterable[Fit]] = lambda fit: ()  # the fit without it, where it may stand in for paths


def tested(fit: Fit, block: Nuisance, columns: Columns | None = None, imitable: bool = False) -> list[Proposal]:
    """Switch on ``block``, given at zero, with the common variance that has the most evidence in the residual.

    An ``imitable`` block looks like an error in h, and is tested once more with all such errors counted as noise.
    """
    if block.name in fit.blocks or (block.axis and fit.data.shares_link) or is_too_large(block):
        return []
    started, predicted, distinct = evidence([fit], block, [columns or block.columns(fit)])
    return [Proposal(predicted, partial(fit.with_block, started), max(distinct, 0.0) * imitable)] if started else []


def is_too_large(block: Nuisance) -> bool:
    """Complex blocks are fitted one subcarrier at a time, and set their own limits."""
    return block.weight == 1 and len(block.values) > LARGEST_BLOCK


def evidence(fits: Sequence[Fit], block: Nuisance, columns: Sequence[Columns]) -> tuple[Nuisance | None, float, float]:
    """For a ``block`` that ``fits`` would share: it with its best variance, its promise, and the distinct part of that.

    The test takes the block's ``columns`` in each fit as orthogonal, and allows for how far they are from it.
    """
    fit, real, pairs = fits[0], block.weight == 1, list(zip(fits, columns, strict=True))
    matches = np.sum([matched(one, own) / one.noise for one, own in pairs], axis=0)
    information = np.sum([strengths(one, own) / one.noise for one, own in pairs], axis=0) * (2 if real else 1)
    if not information.any():
        return None, 0.0, 0.0
    pulls, overlap = (
        power(2 * matches.real if real else matches),
        1 + (redundancy(fit, columns[0], block.weight) - 1) / len(fits),
    )
    variances = _LEVELS / information.mean()
    spread = 1 + variances * information
    fitting, occam = (variances / spread) @ pulls * block.weight / 2, np.log(spread).sum(axis=1) * block.weight / 2
    best = int((fitting - occam).argmax())
    started = replace(block, variances=np.full(len(block.values), variances[best, 0] / overlap))
    distinct = float((fitting / interference(fit) - occam).max()) - block.penalty
    return started, float(fitting[best] - occam[best]) / overlap - block.penalty, distinct


def interference(fit: Fit) -> float:
    """The residual's power in the directions that h reaches, in noise powers."""
    return max(energy(fit.back_projection) / (float(fit.element_energies.sum()) * fit.noise + 1e-300), 1.0)


def _best_fall(fit: Fit, *further: Term) -> float:
    """The fall in score from the best new user path, if the rings of ``further`` are scanned too."""
    fit = fit.with_paths(user=fit.user.with_terms(*further))
    moves = propose_user_paths(fit, 1) if len(fit.link) else propose_first_paths(fit, 2, 1)
    return max((move.predicted + fit.data.user_penalty for move in moves), default=0.0)


def shows_path(fit: Fit, terms: Term) -> bool:
    """Whether the residual holds a strong user path that only the rings of ``terms`` match."""
    fall = _best_fall(fit, terms)
    return fall > LEAST_SHARE * fit.misfit * fit.residual.size / fit.noise and fall > LEAD * _best_fall(fit)


def shows_first_path(fit: Fit, terms: Term, lead: float) -> bool:
    """Whether a search that has found little would have begun better, by ``lead``, with the rings of ``terms``."""
    return fit.misfit > LOST_SHARE and _best_fall(fit.emptied(), terms) > lead * _best_fall(fit.emptied())


def relative(level_db: float) -> str:
    return f"{abs(level_db):.0f} dB {'above' if level_db >= 0 else 'below'}"


def size_of(fit: Fit, kind: type[Nuisance], unit: float) -> dict[str, float]:
    """The rms of a block's values, in ``unit``, under its name."""
    return {kind.name: blocks[kind.name].deviation / unit} if kind.name in (blocks := fit.conditions.acting) else {}
