"""This module finds the pattern that gives the most received power through a known channel.

Notes
-----
With one row of A for each antenna and subcarrier, and one column for each control line, the pattern θ maximises
‖A θ + d‖². For a fixed combiner w, each line takes the state with the largest Re(wᴴ A_l θ_l). The best w is then
A θ + d, so the two steps alternate. With one row, only the phase of w matters, and trying many phases finds the
optimum. With several rows this is a local search from many starts, which ends with changes of single lines.
"""

from dataclasses import dataclass

import numpy as np

from hybridris.channel.paths import draw_complex_normal
from hybridris.types import Array, ComplexArray, energy, power

_PHASES = 64  # that are tried for each starting combiner
_COMBINERS = 3  # the strongest singular vectors that serve as starts
_MIXTURES = 64  # random combiners that serve as starts too
_KEPT = 16  # distinct starts that are followed to their end
_MAX_STEPS = 50


@dataclass(frozen=True, eq=False)
class Pattern:
    """A Pattern is the setting of the RIS that ``Estimate.best_pattern`` advises.

    Attributes
    ----------
    values : array
        One pattern in the form that ``Gamma`` had: indices, phases or coefficients, for each element or each group.
    gain_db : float
        The predicted received power over the mean of the measured power, summed over the antennas and subcarriers.
    n_states : int or None
        The number of states that each element could take, or None for continuous phases.
    """

    values: Array
    gain_db: float
    n_states: int | None


def maximise_power(rows: Array, direct: Array, states: Array | None) -> tuple[Array, float]:
    """Return the best θ (L,) for ``rows`` (R, L) and ``direct`` (R,), and the norm of the signal that it gives.

    Each entry of θ is one of ``states``. Without states, it has magnitude 1 and any phase.
    """
    joined = np.column_stack([rows, direct])
    peak = float(np.abs(joined).max()) or 1.0
    _, strengths, vectors = np.linalg.svd(joined / peak, full_matrices=False)
    reduced = strengths[:, None] * vectors  # it gives every pattern the same power, with at most L + 1 rows
    rows, direct = reduced[:, :-1], reduced[:, -1]

    def respond(combiners: ComplexArray) -> tuple[Array, ComplexArray]:
        weights = combiners.conj() @ rows
        if states is None:
            patterns = np.exp(-1j * np.angle(weights))
        else:
            patterns = states[(weights[..., None] * states).real.argmax(axis=-1)]
        return patterns, patterns @ rows.T + direct

    turns = np.exp(2j * np.pi * np.arange(_PHASES) / _PHASES)[:, None, None]
    mixtures = strengths * draw_complex_normal(np.random.default_rng(0), _MIXTURES, len(rows))
    _, signals = respond(np.vstack([direct, *(turns * np.eye(len(rows))[:_COMBINERS]), mixtures]))
    signals = signals[np.unique(-power(signals).sum(axis=1).round(9), return_index=True)[1][:_KEPT]]
    for _ in range(_MAX_STEPS):
        before = energy(signals)
        patterns, signals = respond(signals)
        if energy(signals) <= (1 + 1e-6) * before:
            break
    if states is not None:
        patterns = np.array([_change_single_lines(rows, direct, states, pattern) for pattern in patterns])
    pattern = patterns[power(patterns @ rows.T + direct).sum(axis=1).argmax()]
    return pattern, peak * float(np.linalg.norm(rows @ pattern + direct))


def _change_single_lines(rows: ComplexArray, direct: ComplexArray, states: Array, pattern: Array) -> Array:
    """Make the change of one line that gains the most, until none gains."""
    pattern, energies = pattern.copy(), power(rows).sum(axis=0)[:, None]
    for _ in pattern:
        signal, changes = rows @ pattern + direct, states - pattern[:, None]
        gains = 2 * ((signal.conj() @ rows)[:, None] * changes).real + energies * power(changes)
        line, state = np.unravel_index(gains.argmax(), gains.shape)
        if gains[line, state] <= 1e-9 * energy(signal):
            break
        pattern[line] = states[state]
    return pattern
