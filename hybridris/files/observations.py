"""A user's observations, block by block and in the order that the estimators take."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hybridris.channel.band import parse_frequencies
from hybridris.channel.surface import Surface
from hybridris.checks import InputError
from hybridris.estimators.inputs import check_heard, numbers, size_of
from hybridris.files.archive import Archive
from hybridris.files.axes import MATRIX, Axes, from_file, in_words, parse_axes, sizes_of, without
from hybridris.files.layout import Contents, channel_axes, received_axes, stored_axes, training_axes
from hybridris.files.stack import read_stack, stack_axes, stack_channels
from hybridris.types import Array, RealArray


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


@dataclass(frozen=True)
class Blocks:
    received: list[Array]  # Y of each block, ([U,] [K,] M, T)
    training: list[Array]  # Γ, ([U,] N, T)
    axes: Axes  # of Y in the file
    notes: list[str]
    channels: list[Array] | None = None  # the true G, ([U,] [K,] M, N)
    frequencies_hz: RealArray | None = None


def read_blocks(archive: Archive, request: Request, surface: Surface) -> Blocks:
    received = numbers(archive.read(request.received, "; name it with --y"), request.received)
    training = numbers(archive.read(request.training, "; name it with --gamma"), request.training)
    named, notes = (parse_axes(request.axes), []) if request.axes is not None else stored_axes(archive)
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
    name, wanted = request.frequencies or "frequencies_hz", named is not None and "subcarriers" in named
    if not (request.frequencies or wanted or archive.find(name)):
        return None, []
    values = archive.read(name, "; name the frequencies of the subcarriers with --frequencies")
    if values.size != 1 and not wanted and (named or received.ndim < 3):
        cause = f"{name} has {values.size} values, but Y ({size_of(received)}) has no axis of subcarriers"
        if request.frequencies:
            raise InputError(f"{cause} (see --axes)")
        return None, [f"{cause}, so it is taken to be at the carrier"]
    return parse_frequencies(values, carrier_hz, name)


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
    return _with_truth(blocks, archive, request, lambda truth: stack_channels(truth, axes, len(received), shape))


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

    def channels(truth: Array) -> list[Array]:
        each = _by_block(truth, channel_axes(truth, axes, sizes), count)
        if not all(one.reshape(sizes.get("users", 1), -1).any(axis=1).all() for one in each):
            raise InputError("G is all zeros for one block or user")
        return each

    reading = f"Y is read as {in_words(contents.received, axes)}" + " (see --axes)" * (axes != named)
    return _with_truth(Blocks(received, training, axes, [reading, *notes]), archive, request, channels)


def _by_block(array: Array, axes: Axes, count: int) -> list[Array]:
    ordered = from_file(array, axes)
    return list(ordered) if "blocks" in axes else [ordered] * count


def _with_truth(blocks: Blocks, archive: Archive, request: Request, split: Callable[[Array], list[Array]]) -> Blocks:
    try:
        if request.channel or archive.find("G"):
            return replace(blocks, channels=split(numbers(archive.read(request.channel or "G"), "G")))
    except InputError as error:
        if request.channel:
            raise
        return replace(blocks, notes=[*blocks.notes, f"no NMSE: {error}"])
    return blocks


def _on_one_subcarrier(blocks: Blocks) -> Blocks:
    """With the axis that a single frequency stands for."""
    channels = blocks.channels and [np.expand_dims(one, -3) for one in blocks.channels]
    return replace(blocks, received=[np.expand_dims(one, -3) for one in blocks.received], channels=channels)
