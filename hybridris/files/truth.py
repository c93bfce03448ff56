"""An observation file read in the way that its true G bears out, with a note on each change and doubt."""

import math
from dataclasses import replace
from itertools import islice

import numpy as np

from hybridris.files.archive import Archive
from hybridris.files.blocks import Blocks, Request
from hybridris.files.channel_variables import link_like
from hybridris.files.habits import Habit, Match, Stored, best_match
from hybridris.types import Array

GAMMA_NOTE = "Y fits {} only with the conjugate of Gamma, so that is used; --conjugate gamma or none settles it"
MOST_USERS = 4  # variables that are tried as the user's channel
POOR = 0.1  # of the signal; a G that explains less is not the channel
GAIN_ERROR = 0.2  # between Y and G Γ; phase noise stays within it
DEVIATIONS = 6.0  # of the gain's error from noise, which fitting an offset about doubles
_SHOWN = {"y": "Y", "gamma": "Gamma", "g": "G"}


def with_matched_truth(blocks: Blocks, archive: Archive, request: Request) -> Blocks:
    """Judged on the clearest block."""
    blocks = replace(blocks, is_gamma_settled=request.conjugate is not None)
    if blocks.channels is None:
        return blocks
    index, arrays = blocks.clearest, {"y": blocks.received, "gamma": blocks.training, "g": blocks.channels}
    users = _user_channels(archive, request, len(blocks.channels), blocks.training[0].shape[-2])
    conjugable = [name for name in ("g", "gamma") if request.conjugate is None and np.iscomplexobj(arrays[name][index])]
    square = [name for name, each in arrays.items() if all(one.shape[-1] == one.shape[-2] for one in each)]
    stored = Stored(
        blocks.received[index], blocks.training[index], blocks.channels[index], users[index], conjugable, square
    )
    if (match := best_match(stored)) is None:
        return blocks
    habit = match.habit
    return replace(
        blocks.conjugated(habit.conjugated - {"g"}).transposed(habit.transposed - {"g"}),
        channels=[habit.channel(*pair) for pair in zip(blocks.channels, users, strict=True)],
        notes=[*_still_true(blocks.notes, habit), *_changes(habit), *_doubts(match, stored.received.size)],
        is_gamma_settled=blocks.is_gamma_settled or match.is_right,
    )


def _user_channels(archive: Archive, request: Request, count: int, elements: int) -> list[dict[str, Array]]:
    """For each block, the vectors that may be the user's channel, and their conjugates."""
    users: list[dict[str, Array]] = [{} for _ in range(count)]
    candidates = link_like(archive, request.anchors, elements)
    fitting = ((key, _truth_by_block(values.squeeze(), count, elements, archive.from_matlab)) for key, values in candidates)
    for key, rows in islice(((key, rows) for key, rows in fitting if rows is not None), MOST_USERS):
        for own, row in zip(users, rows, strict=True):
            own |= {key: row, f"the conjugate of {key}": row.conj()}
    return users


def _truth_by_block(values: Array, count: int, elements: int, from_matlab: bool) -> Array | None:
    """(blocks, N), from one vector for all blocks or one for each."""
    for rows in (values.T, values) if from_matlab else (values, values.T):
        if rows.shape in ((elements,), (count, elements)) and np.isfinite(rows).all():
            return np.broadcast_to(rows, (count, elements))
    return None


def _still_true(notes: list[str], habit: Habit) -> list[str]:
    outdated = tuple(f"{_SHOWN[name]} is square" for name in habit.transposed)
    return [note for note in notes if not note.startswith(outdated)]


def _changes(habit: Habit) -> list[str]:
    notes = [
        f"{shown} is square, and Y = G Gamma holds only with its transpose, so that is used"
        for name, shown in _SHOWN.items()
        if name in habit.transposed
    ]
    if "gamma" in habit.conjugated:
        notes.append(GAMMA_NOTE.format("G"))
    if "g" in habit.conjugated:
        notes.append(
            "Y fits the conjugate of G, as when G' is stored, so the NMSE is against that; if it is Y that is "
            "conjugated, give --conjugate y"
        )
    if habit.user:
        notes.append(f"G is the RIS-BS link alone: Y fits G times {habit.user}, so the NMSE is against that")
    return notes


def _doubts(match: Match, samples: int) -> list[str]:
    """Why an NMSE against this G may mislead."""
    if match.share < POOR * match.signal:
        return [
            f"G Gamma explains only {match.share:.0%} of Y; unless the rest is a direct path or other users, the "
            "NMSE may mislead: G must be the cascade of both links, with the elements in the order of Gamma"
        ]
    if not match.is_right:
        return []
    deviation = abs(match.gain) * math.sqrt(max(1 - match.share, 0) / (match.share * samples))
    if abs(match.gain - 1) < GAIN_ERROR + DEVIATIONS * deviation:
        return []
    degrees = np.angle(match.gain, deg=True)
    return [
        f"Y is {abs(match.gain):.3g} times G Gamma, at {degrees:z.0f}°, and the NMSE counts that factor as an error"
    ]
