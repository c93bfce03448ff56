"""Whether a true G explains Y as the arrays are stored, or under another habit of the field.

Notes
-----
A reading is judged by the share of Y's energy that G Γ explains at its best gain and frequency offset. Both lose
their mean over the pilots first, and with it a steady direct path. No estimate takes part, so none is flattered.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import compress, product, starmap

import numpy as np
from scipy import fft

from hybridris.estimators.diagnostics import noise_level
from hybridris.types import Array, energy

ODDS = 30.0  # in log likelihood, by which another reading must be better; chance gives a few at most
CLOSE = 0.95  # of the best reading's share; a plainer one that explains as much comes first
HALF = 0.5  # of the signal, that a right reading explains at least
TONE_STEPS = 32  # frequency offsets tried for each turn over the block
FEWEST_PILOTS = 3  # with fewer, every reading fits what the mean leaves
ROUNDING = 1e-9


@dataclass(frozen=True)
class Convention:
    """What must be done to the stored y, gamma and g so that Y = G Γ."""

    conjugated: frozenset[str] = frozenset()
    transposed: frozenset[str] = frozenset()  # only square ones, since the sizes tell of all others
    user: str | None = None  # what G is multiplied by, where it is the RIS-BS link alone

    @property
    def changes(self) -> int:
        return len(self.conjugated) + len(self.transposed) + (self.user is not None)

    def applied(self, name: str, values: Array) -> Array:
        values = values.swapaxes(-1, -2) if name in self.transposed else values
        return values.conj() if name in self.conjugated else values

    def channel(self, truth: Array, users: Mapping[str, Array]) -> Array:
        return self.applied("g", truth) * users[self.user] if self.user else self.applied("g", truth)


@dataclass(frozen=True)
class Match:
    habit: Convention
    share: float  # of the energy of Y
    gain: complex = 1  # of Y over G Γ, at the first pilot
    signal: float = 1.0  # the share of Y that is not noise

    @property
    def is_right(self) -> bool:
        return self.share > HALF * self.signal


@dataclass(frozen=True, eq=False)
class Stored:
    """One block, and the changes that are open to it."""

    received: Array
    training: Array
    truth: Array
    users: Mapping[str, Array]  # vectors (N,) that G may lack, by name
    to_conjugate: list[str]
    to_transpose: list[str]


def best_match(stored: Stored) -> Match | None:
    """The reading as stored stands unless another is far better. None if Y can tell nothing."""
    if stored.received.shape[-1] < FEWEST_PILOTS or not _varying(stored.received).any():
        return None
    matches = [_match(habit, stored) for habit in sorted(_habits(stored), key=lambda habit: habit.changes)]
    most = max(match.share for match in matches)
    plain, best = matches[0], next(match for match in matches if match.share >= CLOSE * most)
    signal = max(signal_share(best.habit.applied("y", stored.received)), most)
    odds = stored.received.size * np.log((1 + ROUNDING - plain.share) / (1 + ROUNDING - best.share))
    return replace(best if odds > ODDS and best.share > HALF * signal else plain, signal=signal)


def signal_share(received: Array) -> float:
    """Of what varies in Y ([U,] [K,] M, T)."""
    varying = _varying(received)
    noise = noise_level(varying.reshape(-1, *varying.shape[-2:]))
    return 1 - noise * varying.size / energy(varying) if varying.any() else 0.0


def _habits(stored: Stored) -> Iterator[Convention]:
    def subsets(names: list[str]) -> list[frozenset[str]]:
        return [frozenset(compress(names, taken)) for taken in product((False, True), repeat=len(names))]

    return starmap(
        Convention, product(subsets(stored.to_conjugate), subsets(stored.to_transpose), [None, *stored.users])
    )


def _peak(values: Array) -> float:
    return float(np.abs(values).max()) or 1.0


def _varying(values: Array) -> Array:
    """At a scale whose squares neither overflow nor vanish."""
    return np.asarray((values - values.mean(axis=-1, keepdims=True)) / _peak(values))


def _match(habit: Convention, stored: Stored) -> Match:
    received, training = habit.applied("y", stored.received), habit.applied("gamma", stored.training)
    channel = habit.channel(stored.truth, stored.users)
    expected = channel @ (training[:, None] if channel.ndim > training.ndim > 2 else training)
    heard, meant = _varying(received), _varying(expected)
    if not meant.any():
        return Match(habit, 0.0)
    products = (meant.conj() * heard).reshape(-1, heard.shape[-1]).sum(axis=0)
    tones = fft.fft(products, TONE_STEPS * len(products))
    overlap = complex(tones[np.abs(tones).argmax()])
    gain = overlap / energy(meant) * _peak(received) / _peak(expected)
    return Match(habit, abs(overlap) ** 2 / (energy(meant) * energy(heard)), gain)
