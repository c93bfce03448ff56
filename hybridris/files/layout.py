"""Which axis of a file's Y and Γ is which. A guess is always told, and where no reading is usual, none is made."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from hybridris.checks import InputError
from hybridris.estimators.inputs import size_of
from hybridris.files.archive import Archive
from hybridris.files.axes import MATRIX, STACKS, Axes, fits, in_words, parse_axes, renamed, sizes_of, without
from hybridris.types import Array


@dataclass(frozen=True)
class Contents:
    """A file's arrays as it holds them, with what else can tell their axes."""

    received: Array
    training: Array
    elements: int
    subcarriers: int | None  # how many frequencies it has
    from_matlab: bool

    @property
    def known(self) -> dict[str, int]:
        return {"elements": self.elements} | ({} if self.subcarriers is None else {"subcarriers": self.subcarriers})


def stored_axes(archive: Archive) -> tuple[Axes | None, list[str]]:
    """What the variable ``axes`` says of Y, and notes. In a MATLAB workspace that name may mean anything."""
    text = ""
    with suppress(InputError):
        if (value := np.asarray(archive.get("axes", ""))).dtype.kind in "SU":
            text = ",".join(word.decode(errors="replace") if isinstance(word, bytes) else word for word in value.flat)
    try:
        axes = parse_axes(text, "it")
    except InputError as error:
        meant = any(axis in text.lower() for axis in (*STACKS, *MATRIX))
        return None, [f"the variable axes is passed over: {error}"] * meant
    if "pilots" not in axes:
        return None, ["the variable axes is passed over, since it does not name antennas and pilots"]
    return axes, []


def received_axes(contents: Contents, named: Axes | None, block_axis: int | None, source: str) -> Axes:
    """The axes of Y. ``named`` are those that ``source`` gives, perhaps without antennas and pilots."""
    readings = _named_readings(contents, named, source) if named else _usual_readings(contents, block_axis)
    if block_axis is not None:
        readings = [axes for axes in readings if axes[block_axis] == "blocks"]
        if not readings:
            raise InputError(f"--block-axis contradicts {source}, which gives {','.join(named or ())}")
    fitting = [axes for axes in readings if fits(contents.received, axes, contents.known)]
    if not fitting:
        raise InputError(
            f"Y is {size_of(contents.received)}, but there are {contents.subcarriers} frequencies, so it is not "
            f"{' or '.join(' × '.join(axes) for axes in readings)}; name its axes with --axes"
        )
    return next((axes for axes in fitting if _training_readings(contents, axes)), fitting[0])


def _at_either_end(before: Axes, after: Axes, from_matlab: bool) -> list[Axes]:
    """The habit of the file's format comes first."""
    readings = [(*before, *MATRIX), (*MATRIX, *after)]
    return readings[::-1] if from_matlab else readings


def _named_readings(contents: Contents, named: Axes, source: str) -> list[Axes]:
    readings = [named] if "pilots" in named else _at_either_end(named, named, contents.from_matlab)
    if contents.received.ndim > len(readings[0]):
        raise InputError(
            f"Y is {size_of(contents.received)}, but {source} gives only {len(readings[0])} axes, "
            f"{' × '.join(readings[0])}; name them all with --axes"
        )
    # Only axes that stack can have been dropped from the end.
    whole = [axes for axes in readings if not set(axes[max(contents.received.ndim, 2) :]).intersection(MATRIX)]
    if not whole:
        raise InputError(
            f"Y is {size_of(contents.received)}, but {source} gives {len(named)} axes, {' × '.join(named)}; name "
            "those that it has with --axes"
        )
    return whole


def _usual_readings(contents: Contents, block_axis: int | None) -> list[Axes]:
    """Of a Y with subcarriers, or with too many axes to be a stack of blocks."""
    size, extra = size_of(contents.received), contents.received.ndim - 2
    if extra > len(STACKS):
        raise InputError(f"Y is {size}, but it can have five axes at most: {', '.join((*STACKS, *MATRIX))}")
    if contents.subcarriers is None:
        example = _at_either_end(("blocks", "users"), ("users", "blocks"), contents.from_matlab)[0]
        raise InputError(
            f"Y is {size}, and the file has no frequencies_hz: if it has subcarriers, name their frequencies with "
            f"--frequencies, and otherwise name its axes, as in --axes {','.join(example)}"
        )
    if extra == 2 and block_axis is None:
        raise _blocks_or_users(contents)
    if extra == 1 and block_axis is not None:
        raise InputError(
            f"Y is {size} and there are {contents.subcarriers} frequencies, which leaves no axis for --block-axis; "
            "if Y has no subcarriers, give --axes blocks"
        )
    stacks = {1: ("subcarriers",), 2: ("blocks", "subcarriers"), 3: STACKS}[extra]
    return _at_either_end(stacks, stacks[::-1], contents.from_matlab)


def _blocks_or_users(contents: Contents) -> InputError:
    stacks = ("users", "subcarriers")
    readings = _at_either_end(stacks, stacks[::-1], contents.from_matlab)
    axes = next((axes for axes in readings if fits(contents.received, axes, contents.known)), None)
    if axes is None:
        return InputError(
            f"Y is {size_of(contents.received)}, and its {contents.subcarriers} subcarriers are not next to its "
            "antennas and pilots: name its axes with --axes"
        )
    return InputError(
        f"Y is {size_of(contents.received)}, and one axis could count users or blocks: give --axes {','.join(axes)} "
        f"or --axes {','.join(renamed(axes, 'users', 'blocks'))}"
    )


def _readings_like(array: Array, axes: Axes, pair: tuple[str, str], sizes: Mapping[str, int]) -> list[Axes]:
    """``axes``, then with ``pair`` exchanged, where they fit."""
    turned = tuple(dict((pair, pair[::-1])).get(axis, axis) for axis in axes)
    return [one for one in (axes, turned) if fits(array, one, sizes)]


def _training_readings(contents: Contents, axes: Axes) -> list[Axes]:
    """Those of Γ that fit a Y with ``axes``: the fewest axes first, and blocks before users."""
    sizes = sizes_of(contents.received, axes) | {"elements": contents.elements}
    whole = renamed(without(axes, "subcarriers"), "antennas", "elements")
    stacks = [axis for axis in ("users", "blocks") if axis in axes]
    return [
        reading
        for count in range(len(stacks), -1, -1)
        for shared in combinations(stacks, count)
        for reading in _readings_like(contents.training, without(whole, *shared), ("elements", "pilots"), sizes)
    ]


def training_axes(contents: Contents, axes: Axes, stacks: Axes | None) -> tuple[Axes, list[str]]:
    """The axes of Γ, and notes. They are in the order of Y's ``axes``; ``stacks`` are those that the user named."""
    training, readings = contents.training, _training_readings(contents, axes)
    if stacks is not None:
        readings = [one for one in readings if set(one).intersection(STACKS) == set(stacks)]
    if not readings:
        pilots = sizes_of(contents.received, axes)["pilots"]
        each = " or ".join(axis[:-1] for axis in ("blocks", "users") if axis in axes)
        wanted = f"{contents.elements} elements × {pilots} pilots" + f", or that for each {each}" * bool(each)
        raise InputError(
            f"Gamma is {size_of(training)}, but Y is read as {in_words(contents.received, axes)} (see --axes), so it "
            f"must be {wanted}"
            + f", with {' and '.join(stacks or ())} as --gamma-axes says" * (stacks is not None)
            + "; it is the same on all subcarriers" * ("subcarriers" in axes and training.ndim > 2)
        )
    chosen, notes = readings[0], []
    sizes = sizes_of(training, chosen)
    if sizes.get("blocks", 1) > 1 and "users" not in chosen and any("blocks" not in one for one in readings):
        notes.append("Gamma could count blocks or users, and is read as one for each block (see --gamma-axes)")
    elif training.ndim > 2:
        notes.append(f"Gamma is read as {in_words(training, chosen)}")
    if sizes["elements"] == sizes["pilots"] > 1:
        order = " × ".join(without(chosen, *STACKS))
        notes.append(f"Gamma is square, so a transposed one cannot be told: it is read as {order}")
    return chosen, notes


def channel_axes(truth: Array, axes: Axes, sizes: Mapping[str, int]) -> Axes:
    """The axes of G: those of Y with elements for pilots. All blocks may share one."""
    whole = renamed(axes, "pilots", "elements")
    for own in (whole, without(whole, "blocks")):
        if readings := _readings_like(truth, own, ("antennas", "elements"), sizes):
            return readings[0]
    raise InputError(f"G is {size_of(truth)}, but Y and Gamma make it {' × '.join(str(sizes[axis]) for axis in whole)}")
