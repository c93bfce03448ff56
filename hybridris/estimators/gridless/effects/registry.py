"""Every departure. A new one is a file beside this, and a name here."""

from collections.abc import Mapping, Sequence

from hybridris.estimators.gridless.effects import (
    bs_errors,
    clusters,
    diffuse,
    direct,
    drift,
    near_field,
    phase_noise,
    ris_errors,
    visibility,
    wavefront,
)
from hybridris.estimators.gridless.model.fit import Fit, best_of

# Openings run in this order: the pilots are steadied before the direct path is taken out, and that before calibration.
# So do restarts, where the cheap and specific ones come first.
_MODULES = (drift, phase_noise, direct, bs_errors, ris_errors, diffuse, near_field, visibility, clusters, wavefront)
EFFECTS = tuple(module.EFFECT for module in _MODULES)
UNSTRUCTURED = "unstructured"  # the share of the channel that was left to ridge regression
SURE_MARGIN = 2.5  # in score, for each path. A departure may help the estimate on less, but is not reported.


def sizes_of(fit: Fit) -> dict[str, float]:
    return {name: float(size) for effect in EFFECTS for name, size in effect.sizes(fit).items()}


def sure_sizes(fits: Sequence[Fit]) -> dict[str, float]:
    """Those of the best fit that no fit nearly as good does without."""
    best = best_of(*fits)
    rivals = [
        sizes_of(fit) for fit in fits if fit is not best and fit.score < best.score + SURE_MARGIN * len(fit.gains)
    ]
    return {name: size for name, size in sizes_of(best).items() if all(name in rival for rival in rivals)}


def in_words(sizes: Mapping[str, float]) -> list[str]:
    """One phrase for each entry of ``Estimate.departures``."""
    words = {name: phrase for effect in EFFECTS for name, phrase in effect.words.items()}
    words[UNSTRUCTURED] = lambda share: f"{share:.0%} of the channel follows no paths"
    return [words[name](size) for name, size in sizes.items()]
