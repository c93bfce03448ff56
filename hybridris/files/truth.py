"""Whether a file's true G explains its Y, as it is stored or under another habit of the field.

Notes
-----
A reading is judged by the share of Y's energy that G Γ explains at its best gain and frequency offset. Both lose
their mean over the pilots first, and with it a steady direct path. No estimate takes part, so none is flattered.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import fft

from hybridris.checks import InputError
from hybridris.estimators.inputs import numbers
from hybridris.estimators.symptoms import TONE_STEPS, noise_level
from hybridris.files.archive import Archive
from hybridris.files.beside import nearest
from hybridris.files.blocks import Blocks, Request
from hybridris.types import Array, energy

ODDS = 30.0  # in log likelihood, by which another reading must be better; chance gives a few at most
CLOSE = 0.75  # of the best reading's share; a stored one that explains as much stands
POOR = 0.1  # of the signal; a G that explains less is not the channel
HALF = 0.5  # of the signal, that a right reading explains at least
GAINS = (0.7, 1.4)  # between Y and G Γ; errors of the hardware stay inside them
FEWEST_PILOTS = 3  # with fewer, every reading fits what the mean leaves
ROUNDING = 1e-9
GAMMA_NOTE = "Y fits {} only with the conjugate of Gamma, so that is used; --conjugate gamma or none settles it"


@dataclass(frozen=True, eq=False)
class Habit:
    """What must be done to the stored arrays so that Y = G Γ."""

    conjugate_g: bool = False
    conjugate_gamma: bool = False
    transposed: bool = False  # a square G
    user: str | None = None  # what G is multiplied by, where it is the RIS-BS link alone

    def channel(self, truth: Array, users: Mapping[str, Array]) -> Array:
        truth = truth.swapaxes(-1, -2) if self.transposed else truth
        truth = truth.conj() if self.conjugate_g else truth
        return truth * users[self.user] if self.user else truth

    def notes(self) -> list[str]:
        notes = [GAMMA_NOTE.format("G")] * self.conjugate_gamma
        if self.conjugate_g:
            notes.append(
                "Y fits the conjugate of G, as when G' is stored, so the NMSE is against that; if it is Y that is "
                "conjugated, give --conjugate y"
            )
        if self.transposed:
            notes.append("G is square and Y fits its transpose, so the NMSE is against that")
        if self.user:
            notes.append(f"G is the RIS-BS link alone: Y fits G times {self.user}, so the NMSE is against that")
        return notes


@dataclass(frozen=True)
class Match:
    habit: Habit
    share: float  # of the energy of Y
    gain: float  # of Y over G Γ
    signal: float = 1.0  # the share of Y that is not noise

    @property
    def doubt(self) -> str | None:
        """Why an NMSE against this G may mislead."""
        if self.share < POOR * self.signal:
            return (
                f"G Gamma explains only {self.share:.0%} of Y; unless the rest is a direct path or other users, the "
                "NMSE may mislead: G must be the cascade of both links, with the elements in the order of Gamma"
            )
        if self.share > HALF * self.signal and not GAINS[0] < self.gain < GAINS[1]:
            return f"Y is {self.gain:.3g} times G Gamma, and the NMSE counts that factor as an error"
        return None


def with_matched_truth(blocks: Blocks, archive: Archive, request: Request) -> Blocks:
    """Read in the way that fits the first block, with notes."""
    is_open = request.conjugate is None
    if blocks.channels is None:
        return replace(blocks, is_gamma_settled=not is_open)
    users = _user_channels(archive, request, len(blocks.channels), blocks.training[0].shape[-2])
    match = best_match(blocks.received[0], blocks.training[0], blocks.channels[0], users[0], is_open)
    return replace(
        blocks.conjugated(["gamma"] * match.habit.conjugate_gamma),
        channels=[match.habit.channel(*pair) for pair in zip(blocks.channels, users, strict=True)],
        notes=[*blocks.notes, *match.habit.notes(), *filter(None, [match.doubt])],
        is_gamma_settled=not is_open or match.share > HALF * match.signal,
    )


def _user_channels(archive: Archive, request: Request, count: int, elements: int) -> list[dict[str, Array]]:
    """For each block, h_UR and its conjugate, if the file has one vector for all blocks or one for each."""
    with suppress(InputError):
        if key := nearest(archive, "h_UR", request.anchors):
            values = np.atleast_1d(numbers(archive.read(key), key).squeeze())
            rows = values.T if len(values.T) == count and (archive.from_matlab or len(values) != count) else values
            if rows.shape in ((elements,), (count, elements)):
                rows = np.broadcast_to(rows, (count, elements))
                return [{key: row, f"the conjugate of {key}": row.conj()} for row in rows]
    return [{}] * count


def best_match(received: Array, training: Array, truth: Array, users: Mapping[str, Array], conjugates: bool) -> Match:
    """Of one block. The stored reading stands unless another is far better.

    ``users`` are the vectors (N,) that G may lack, and ``conjugates`` says whether conjugates are tried.
    """
    if received.shape[-1] < FEWEST_PILOTS or not _varying(received).any():
        return Match(Habit(), 1.0, 1.0)
    habits = _habits(training, truth, list(users), conjugates)
    stored, *others = (_match(habit, received, training, habit.channel(truth, users)) for habit in habits)
    best = max([stored, *others], key=lambda match: match.share)
    signal = max(_signal_share(_varying(received)), best.share)
    odds = received.size * np.log((1 + ROUNDING - stored.share) / (1 + ROUNDING - best.share))
    is_better = odds > ODDS and best.share > HALF * signal and stored.share < CLOSE * best.share
    return replace(best if is_better else stored, signal=signal)


def _habits(training: Array, truth: Array, users: list[str], conjugates: bool) -> Iterator[Habit]:
    """The stored one first."""

    def choices(is_open: bool) -> tuple[bool, ...]:
        return (False, True) if is_open else (False,)

    for user, transposed, conjugate_gamma, conjugate_g in product(
        [None, *users],
        choices(truth.shape[-1] == truth.shape[-2]),
        choices(conjugates and np.iscomplexobj(training)),
        choices(conjugates),
    ):
        yield Habit(conjugate_g, conjugate_gamma, transposed, user)


def _peak(values: Array) -> float:
    return float(np.abs(values).max()) or 1.0


def _varying(values: Array) -> Array:
    """At a scale whose squares neither overflow nor vanish."""
    return np.asarray((values - values.mean(axis=-1, keepdims=True)) / _peak(values))


def _signal_share(varying: Array) -> float:
    return 1 - noise_level(varying.reshape(-1, *varying.shape[-2:])) * varying.size / energy(varying)


def _match(habit: Habit, received: Array, training: Array, channel: Array) -> Match:
    training = training.conj() if habit.conjugate_gamma else training
    expected = channel @ (training[:, None] if channel.ndim > training.ndim > 2 else training)
    heard, meant = _varying(received), _varying(expected)
    if not meant.any():
        return Match(habit, 0.0, 1.0)
    products = (meant.conj() * heard).reshape(-1, heard.shape[-1]).sum(axis=0)
    overlap = float(np.abs(fft.fft(products, TONE_STEPS * len(products))).max())
    gain = overlap / energy(meant) * _peak(received) / _peak(expected)
    return Match(habit, overlap**2 / (energy(meant) * energy(heard)), gain)
