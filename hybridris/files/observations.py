"""A user's observations, block by block and in the order that the estimators take.

What the user asks of an observation file, and the blocks that come of it.

An observation file read in the way that its true G bears out, with a note on each change and doubt.
"""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from hybridris.channel.band import parse_frequencies
from hybridris.channel.geometry import Surface
from hybridris.checks import InputError
from hybridris.estimators.inputs import check_heard, numbers, size_of
from hybridris.files.archive import Archive, common_value, nearest, own_setting, required
from hybridris.files.axes import (
    MATRIX,
    OTHER_STACKS,
    Axes,
    Contents,
    channel_axes,
    from_file,
    in_words,
    one_channel,
    oriented,
    parse_axes,
    read_stack,
    received_axes,
    sizes_of,
    spread_stack,
    stack_axes,
    stack_channels,
    stored_axes,
    training_axes,
    without,
)
from hybridris.files.channels import link_like
from hybridris.files.conventions import Convention, Match, Stored, best_match, signal_share
from hybridris.types import Array, RealArray

SAMPLED = 32  # blocks


@dataclass(frozen=True)
class Request:
    """What the user has said of a file. Without a name for G, a ``G`` that fits is used and any other passed over."""

    received: str = "Y"
    training: str = "Gamma"
    channel: str | None = None
    frequencies: str | None = None
    axes: str | None = None
    training_axes: str | None = None
    block_axis: int | None = None  # 0 or −1
    conjugate: frozenset[str] | None = None  # of y, gamma and g; None leaves it to the data

    def in_file(self, archive: Archive) -> "Request":
        """With the full names of Y and Γ."""
        received = archive.find(self.received) or self.received
        training = nearest(archive, self.training, [received]) or self.training
        return replace(self, received=received, training=training)

    @property
    def anchors(self) -> list[str]:
        return [self.received, self.training]


@dataclass(frozen=True)
class Blocks:
    received: list[Array]  # Y of each block, ([U,] [K,] M, T)
    training: list[Array]  # Γ, ([U,] N, T)
    axes: Axes  # of Y in the file
    notes: list[str]
    channels: list[Array] | None = None  # the true G, ([U,] [K,] M, N)
    frequencies_hz: RealArray | None = None
    is_gamma_settled: bool = False  # whether the user or the truth has said if Γ is conjugated

    @property
    def clearest(self) -> int:
        """The block with the least noise, among some that are spread over the stack."""
        if len(self.received) == 1:
            return 0
        sample = np.unique(np.linspace(0, len(self.received) - 1, SAMPLED).round().astype(int))
        return int(max(sample, key=lambda index: signal_share(self.received[index])))

    def conjugated(self, names: Collection[str]) -> "Blocks":
        """With those of y, gamma and g that ``names`` has conjugated."""
        return self._changed(names, np.conj)

    def transposed(self, names: Collection[str]) -> "Blocks":
        return self._changed(names, np.matrix_transpose)

    def _changed(self, names: Collection[str], change: Callable[[Array], Array]) -> "Blocks":
        def each(arrays: list[Array], name: str) -> list[Array]:
            if name not in names:
                return arrays
            distinct = {id(array): array for array in arrays}  # all blocks may share one
            changed = {key: change(array) for key, array in distinct.items()}
            return [changed[id(array)] for array in arrays]

        return replace(
            self,
            received=each(self.received, "y"),
            training=each(self.training, "gamma"),
            channels=self.channels and each(self.channels, "g"),
        )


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
    fitting = (
        (key, _truth_by_block(values.squeeze(), count, elements, archive.from_matlab)) for key, values in candidates
    )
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


def _still_true(notes: list[str], habit: Convention) -> list[str]:
    outdated = tuple(f"{_SHOWN[name]} is square" for name in habit.transposed)
    return [note for note in notes if not note.startswith(outdated)]


def _changes(habit: Convention) -> list[str]:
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


def read_blocks(archive: Archive, request: Request, surface: Surface) -> Blocks:
    """``request`` is that of ``Request.in_file``."""
    blocks = _as_stored(archive, request, surface).conjugated(request.conjugate or ())
    return with_matched_truth(blocks, archive, request)


def _as_stored(archive: Archive, request: Request, surface: Surface) -> Blocks:
    named, notes = (parse_axes(request.axes), []) if request.axes is not None else stored_axes(archive)
    if _is_cell_of_blocks(archive, request, named):
        return _of_cells(archive, request, surface.elements)
    received = numbers(archive.read(request.received, "; name it with --y"), request.received)
    training = numbers(archive.read(request.training, "; name it with --gamma"), request.training)
    frequencies, guesses = _frequencies(archive, request, surface.carrier_hz, received, named)
    count = None if frequencies is None else len(frequencies)
    contents = Contents(received, training, surface.elements, count, archive.from_matlab)
    if named or received.ndim > 3 or _has_subcarriers(contents):
        blocks = _with_axes(archive, request, contents, named)
    else:
        blocks = _plain(archive, request, contents)
    if frequencies is not None and "subcarriers" not in blocks.axes:
        blocks = _on_one_subcarrier(blocks)
    return replace(blocks, frequencies_hz=frequencies, notes=[*notes, *guesses, *blocks.notes])


def _frequencies(
    archive: Archive, request: Request, carrier_hz: float, received: Array, named: Axes | None
) -> tuple[RealArray | None, list[str]]:
    """In Hz, with notes. Several are passed over if Y has no axis for them, unless the user asked for them."""
    if request.frequencies or (named is not None and "subcarriers" in named):
        advice = "; name the frequencies of the subcarriers with --frequencies"
        name = required(archive, request.frequencies or "frequencies_hz", request.anchors, advice)
        values = common_value(archive, name)
        if (cause := _misfit(name, values, received, named)) is not None:
            raise InputError(f"{cause} (see --axes)")
        return parse_frequencies(values, carrier_hz, name)
    key, notes = own_setting(archive, "frequencies_hz", request.anchors)
    if key is None:
        return None, notes
    try:
        values = common_value(archive, key)
        if (cause := _misfit(key, values, received, named)) is not None:
            return None, [*notes, f"{cause}, so it is taken to be at the carrier"]
        frequencies, guesses = parse_frequencies(values, carrier_hz, key)
    except InputError as error:
        if received.ndim > 2 and not named:  # it may be what an axis of Y counts
            raise
        return None, [*notes, f"{key} is passed over: {error}"]
    return frequencies, notes + guesses


def _misfit(name: str, values: Array, received: Array, named: Axes | None) -> str | None:
    if values.size == 1 or ("subcarriers" in named if named else received.ndim > 2):
        return None
    return f"{name} has {values.size} values, but Y ({size_of(received)}) has no axis of subcarriers"


def _has_subcarriers(contents: Contents) -> bool:
    """Of a Y with three axes at most. One frequency needs no axis."""
    shape = contents.received.shape
    if contents.subcarriers is None or len(shape) < 3:
        return False
    return contents.subcarriers > 1 or 1 in (shape[0], shape[-1])


def _plain(archive: Archive, request: Request, contents: Contents) -> Blocks:
    axes = stack_axes(contents, request.block_axis)
    received, training, notes = read_stack(contents, axes)
    shape = (len(received[0]), contents.elements)
    blocks = Blocks(received, training, axes, notes)
    return _with_truth(
        blocks, archive, request, lambda key: stack_channels(_numbers(archive, key), axes, len(received), shape)
    )


def _numbers(archive: Archive, key: str) -> Array:
    return numbers(archive.read(key), key)


def _is_cell_of_blocks(archive: Archive, request: Request, named: Axes | None) -> bool:
    """Whether Y is a list of matrices, and nothing says that they are users or subcarriers."""
    if not archive.find(request.received) or len(archive.cells(request.received)) != 1:
        return False
    if named is None and (request.frequencies or own_setting(archive, "frequencies_hz", request.anchors)[0]):
        return False
    return without(named or ("blocks",), *MATRIX) == ("blocks",) and archive.items(request.received)[0].ndim <= 2


def _of_cells(archive: Archive, request: Request, elements: int) -> Blocks:
    """Such blocks may differ in length."""
    each, axes = archive.items(request.received), (*MATRIX, "blocks")

    def spread(key: str, advice: str = "") -> list[Array]:
        if not archive.find(key) or not archive.cells(key):
            return spread_stack(numbers(archive.read(key, advice), key), key, axes, len(each))
        if len(items := archive.items(key)) != len(each):
            raise InputError(f"{key} has {len(items)} items, but {request.received} has {len(each)}")
        return items

    received, training, notes = oriented(each, spread(request.training, "; name it with --gamma"), elements, True)
    notes.insert(0, f"{request.received} has {len(each)} items, read as blocks ({OTHER_STACKS})")
    shape = (len(received[0]), elements)
    blocks = Blocks(received, training, axes, notes)
    return _with_truth(blocks, archive, request, lambda key: [one_channel(truth, shape) for truth in spread(key)])


def _with_axes(archive: Archive, request: Request, contents: Contents, named: Axes | None) -> Blocks:
    source = "the variable axes" if request.axes is None else "--axes"
    axes = received_axes(contents, named, request.block_axis, source)
    stacks = None if request.training_axes is None else parse_axes(request.training_axes, "--gamma-axes")
    own_axes, notes = training_axes(contents, axes, stacks and without(stacks, *MATRIX))
    sizes = sizes_of(contents.received, axes) | {"elements": contents.elements}
    count = sizes.get("blocks", 1)
    received, training = _by_block(contents.received, axes, count), _by_block(contents.training, own_axes, count)
    for index, pair in enumerate(zip(received, training, strict=True)):
        check_heard(*pair, "users" in axes, "subcarriers" in axes, f" of block {index + 1}" * ("blocks" in axes))

    def channels(key: str) -> list[Array]:
        truth = _numbers(archive, key)
        each = _by_block(truth, channel_axes(truth, axes, sizes), count)
        if not all(one.reshape(sizes.get("users", 1), -1).any(axis=1).all() for one in each):
            raise InputError("G is all zeros for one block or user")
        return each

    reading = f"Y is read as {in_words(contents.received, axes)}" + " (see --axes)" * (axes != named)
    return _with_truth(Blocks(received, training, axes, [reading, *notes]), archive, request, channels)


def _by_block(array: Array, axes: Axes, count: int) -> list[Array]:
    ordered = from_file(array, axes)
    return list(ordered) if "blocks" in axes else [ordered] * count


def _with_truth(blocks: Blocks, archive: Archive, request: Request, split: Callable[[str], list[Array]]) -> Blocks:
    try:
        if key := nearest(archive, request.channel or "G", request.anchors) or request.channel:
            return replace(blocks, channels=split(key))
    except InputError as error:
        if request.channel:
            raise
        return replace(blocks, notes=[*blocks.notes, f"no NMSE: {error}"])
    return blocks


def _on_one_subcarrier(blocks: Blocks) -> Blocks:
    """With the axis that a single frequency stands for."""
    channels = blocks.channels and [np.expand_dims(one, -3) for one in blocks.channels]
    return replace(blocks, received=[np.expand_dims(one, -3) for one in blocks.received], channels=channels)
