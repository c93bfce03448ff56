"""A user's observations, block by block and in the order that the estimators take."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hybridris.channel.band import parse_frequencies
from hybridris.channel.surface import Surface
from hybridris.checks import InputError
from hybridris.estimators.inputs import check_heard, numbers, size_of
from hybridris.files.archive import Archive
from hybridris.files.axes import MATRIX, Axes, from_file, in_words, parse_axes, sizes_of, without
from hybridris.files.beside import common_value, nearest, own_setting, required
from hybridris.files.blocks import Blocks, Request
from hybridris.files.layout import Contents, channel_axes, received_axes, stored_axes, training_axes
from hybridris.files.stack import (
    OTHER_STACKS,
    one_channel,
    oriented,
    read_stack,
    spread_stack,
    stack_axes,
    stack_channels,
)
from hybridris.files.truth import with_matched_truth
from hybridris.types import Array, RealArray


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
