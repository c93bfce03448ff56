"""Which axis of a channel file's variable is which.

NumPy's order is [cases ×] [U ×] [K ×] M × N, and MATLAB's is M × N [× K] [× U] [× cases]. A vector has one axis in
place of M × N.

Arrays whose axes have names, between the order of a file and that of the estimators.

Which axis of a file's Y and Γ is which. A guess is always told, and where no reading is usual, none is made.

One matrix or a stack of blocks, whose axes nobody has named, in whatever layout the shapes settle.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Literal

import numpy as np

from hybridris.checks import InputError, unknown
from hybridris.estimators.inputs import matrix, orient, size_of
from hybridris.files.archive import Archive
from hybridris.types import Array

Axes = tuple[str, ...]

STACKS = ("blocks", "users", "subcarriers")
MATRIX = ("antennas", "pilots")
ORDER = (*STACKS, "antennas", "elements", "pilots")  # of every array that an estimator takes or gives
_LETTERS = {"b": "blocks", "u": "users", "k": "subcarriers", "m": "antennas", "t": "pilots"}


def parse_axes(text: str, name: str = "--axes") -> Axes:
    """From names, their beginnings or the letters B, U, K, M and T: ``users,sub,ant,pilots`` is ``UKMT``."""
    words = re.findall(r"[^\s,×*()\[\]]+", text.lower())
    if len(words) == 1 and set(words[0]) <= set(_LETTERS):
        words = list(words[0])
    axes = tuple(_axis_named(word, name) for word in words)
    if not axes:
        raise InputError(f"{name} is empty: give names such as users,subcarriers,antennas,pilots")
    if repeated := [axis for axis in axes if axes.count(axis) > 1]:
        raise InputError(f"{name} names {repeated[0]} more than once")
    if len(set(axes).intersection(MATRIX)) == 1:
        raise InputError(f"{name} must name both antennas and pilots, or neither")
    return axes


def _axis_named(word: str, name: str) -> str:
    axis = _LETTERS.get(word) or next((axis for axis in (*STACKS, *MATRIX) if axis.startswith(word)), None)
    if axis is None:
        raise unknown(f"axis in {name}", word, (*STACKS, *MATRIX))
    return axis


def renamed(axes: Axes, old: str, new: str) -> Axes:
    return tuple(new if axis == old else axis for axis in axes)


def without(axes: Axes, *names: str) -> Axes:
    return tuple(axis for axis in axes if axis not in names)


def sizes_of(array: Array, axes: Axes) -> dict[str, int]:
    """The length of each axis. Those that ``array`` lacks at its end have length 1, since MATLAB drops them."""
    return dict(zip(axes, array.shape + (1,) * (len(axes) - array.ndim), strict=True))


def fits(array: Array, axes: Axes, known: Mapping[str, int]) -> bool:
    return array.ndim <= len(axes) and all(
        known.get(axis, size) == size for axis, size in sizes_of(array, axes).items()
    )


def in_words(array: Array, axes: Axes) -> str:
    """Such as ``3 users × 64 antennas × 16 pilots``."""
    return " × ".join(f"{size} {axis if size > 1 else axis[:-1]}" for axis, size in sizes_of(array, axes).items())


def from_file(array: Array, axes: Axes) -> Array:
    """``array``, which has ``axes``, with them in ``ORDER``."""
    whole = array.reshape(tuple(sizes_of(array, axes).values()))
    return whole.transpose([axes.index(axis) for axis in ORDER if axis in axes])


def to_file(array: Array, has: Axes, axes: Axes) -> Array:
    """``array``, whose axes are ``has``, with ``axes``. Any that these lack must have length 1."""
    kept = [axis for axis in has if axis in axes]
    lacking = tuple(index for index, axis in enumerate(has) if axis not in axes)
    return np.squeeze(array, lacking).transpose([kept.index(axis) for axis in axes])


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


OTHER_STACKS = "for users give --axes users, and for subcarriers --frequencies"


def stack_axes(contents: Contents, block_axis: int | None) -> Axes:
    """The axes of Y once any transpose is undone."""
    received, training = contents.received, contents.training
    for name, array in (("Y", received), ("Gamma", training)):
        if not 1 <= array.ndim <= 3:
            raise InputError(f"{name} must be a matrix or a stack of matrices, but it is {size_of(array)}")
    if received.ndim < 3:
        if training.ndim == 3:
            raise InputError(f"Gamma is a stack ({size_of(training)}), but Y is one block ({size_of(received)})")
        return MATRIX
    if block_axis is None:
        block_axis = _block_axis(received, training, contents.elements, contents.from_matlab)
    return ("blocks", *MATRIX) if block_axis == 0 else (*MATRIX, "blocks")


def read_stack(contents: Contents, axes: Axes) -> tuple[list[Array], list[Array], list[str]]:
    """Y (M, T) and Γ (N, T) of each block, and notes."""
    stacked = "blocks" in axes
    count = contents.received.shape[axes.index("blocks")] if stacked else 1
    each = (spread_stack(contents.received, "Y", axes, count), spread_stack(contents.training, "Gamma", axes, count))
    received, training, notes = oriented(*each, contents.elements, stacked)
    reading = f"Y is {size_of(contents.received)}, read as {count} blocks (see --block-axis; {OTHER_STACKS})"
    return received, training, [reading] * stacked + notes


def oriented(
    received: list[Array], training: list[Array], elements: int, stacked: bool
) -> tuple[list[Array], list[Array], list[str]]:
    """The same, from the matrices of each block as they are stored."""
    places = [f" of block {index + 1}" * stacked for index in range(len(received))]
    pairs = [_pair(one, other, elements, where) for one, other, where in zip(received, training, places, strict=True)]
    for (one, _), where in zip(pairs, places, strict=True):
        if len(one) != len(pairs[0][0]):
            raise InputError(f"Y{where} has {len(one)} antennas, but that of block 1 has {len(pairs[0][0])}")
    notes = [
        f"{name} is square, so a transposed one cannot be told: it is read as {layout} × pilots"
        for name, array, layout in zip(("Y", "Gamma"), pairs[0], ("antennas", "elements"), strict=True)
        if len(array) == array.shape[1] > 1
    ]
    return [pair[0] for pair in pairs], [pair[1] for pair in pairs], notes


def _pair(received: Array, training: Array, elements: int, where: str) -> tuple[Array, Array]:
    matrices = matrix(received, f"Y{where}", "M × T"), matrix(training, f"Gamma{where}", "N × T")
    try:
        return orient(*matrices, elements)
    except InputError as error:
        raise InputError(f"{error}, in{where.removeprefix(' of')}" if where else str(error)) from None


def stack_channels(truth: Array, axes: Axes, count: int, shape: tuple[int, int]) -> list[Array]:
    """G of each block, as ``shape``."""
    return [one_channel(one, shape) for one in spread_stack(truth, "G", axes, count)]


def spread_stack(array: Array, name: str, axes: Axes, count: int) -> list[Array]:
    """One matrix for each block, from a stack or from a matrix that they share."""
    if array.ndim != 3:
        return [array] * count
    axis = axes.index("blocks") if "blocks" in axes else 0
    if array.shape[axis] != count:
        raise InputError(f"{name} is {size_of(array)}, but Y holds {count} blocks")
    return list(np.moveaxis(array, axis, 0))


def one_channel(truth: Array, shape: tuple[int, int]) -> Array:
    truth = matrix(truth, "G", "M × N")
    if shape not in (truth.shape, truth.T.shape):
        raise InputError(f"G is {size_of(truth)}, but Y and Gamma make it {shape[0]} × {shape[1]}")
    return truth if truth.shape == shape else truth.T


def _block_axis(received: Array, training: Array, elements: int, from_matlab: bool) -> int:
    """0 or −1. Where both fit, NumPy's habit (first) or MATLAB's (last) decides, if it needs no transpose."""

    def pilots(axis: int) -> int | None:
        sides = list(np.delete(training.shape, axis) if training.ndim == 3 else np.atleast_2d(training).shape)
        if elements not in sides or (training.ndim == 3 and training.shape[axis] != received.shape[axis]):
            return None
        return int(sides[1] if sides[0] == elements else sides[0])

    fitting = [axis for axis in (0, -1) if pilots(axis) in list(np.delete(received.shape, axis))]
    usual = -1 if from_matlab else 0
    if len(fitting) < 2:
        return fitting[0] if fitting else usual
    if np.delete(received.shape, usual)[1] != pilots(usual):
        raise InputError(f"Y is {size_of(received)}, and either end could count the blocks: give --block-axis")
    return usual


Order = Literal["numpy", "matlab"]
Outer = Literal["cases", "users"]
ORDER_NAMES = {"numpy": "NumPy's", "matlab": "MATLAB's"}


@dataclass(frozen=True)
class Layout:
    """What is known of a file's axes from outside its arrays. None is not known."""

    subcarriers: int | None = None  # K; here None says that there is no such axis
    order: Order | None = None
    lone_axis: Outer | None = None  # what a variable has, if it has only one of these two
    transposed: bool | None = None  # whether matrices are N × M


@dataclass(frozen=True)
class Variable:
    name: str
    core: dict[str, int | None]  # the axes that it always has, with their sizes where known
    outer: tuple[Outer, ...]  # those that it may have


@dataclass(frozen=True, eq=False)
class Reading:
    """One way in which an array fits."""

    values: Array  # a view, (cases, U, K, *core)
    order: Order
    axes: tuple[str, ...]  # in the order of the file
    transposed: bool = False  # whether its matrices are stored as N × M

    @property
    def cases(self) -> int:
        return len(self.values)

    @property
    def users(self) -> int:
        return int(self.values.shape[1])

    def in_words(self) -> str:
        """Such as ``8 antennas × 64 elements × 5 cases``."""
        core = [axis for axis in ("antennas", "elements") if axis in self.axes]
        sizes = dict(zip(("cases", "users", "subcarriers", *core), self.values.shape, strict=True))
        return " × ".join(f"{sizes[axis]} {axis}" for axis in self.axes)

    def same_as(self, other: "Reading") -> bool:
        """Whether the two differ in nothing but axes of size 1."""
        return (
            self.values.shape == other.values.shape and self.values.squeeze().strides == other.values.squeeze().strides
        )


def readings(array: Array, variable: Variable, layout: Layout) -> list[Reading]:
    """Every order in which ``array`` fits. There is at least one."""
    orders: list[Order] = [layout.order] if layout.order else ["numpy", "matlab"]
    lone = layout.lone_axis or "cases"
    for values, subcarriers in _attempts(array, layout):
        found = [_read(values, variable, order, subcarriers, lone) for order in orders]
        if len(variable.core) == 2:
            found += [_read_transposed(values, variable, order, subcarriers, lone) for order in orders]
            found = [one for one in found if one and layout.transposed in (None, one.transposed)]
        elif not any(found) and values.ndim == 3 and subcarriers is None:
            found = [_read_across(values, variable, order) for order in orders]
        if any(found):
            return [one for one in found if one]
    raise InputError(f"{variable.name} is {size_of(array)}, but {_wanted(variable, layout)}")


def _attempts(array: Array, layout: Layout) -> list[tuple[Array, int | None]]:
    """One subcarrier needs no axis, and axes of length 1 may stand anywhere."""
    if layout.subcarriers not in (None, 1):
        return [(array, layout.subcarriers), (array.squeeze(), layout.subcarriers)]
    return [(array, layout.subcarriers), (array, None), (array.squeeze(), None)]


def _read_transposed(
    array: Array, variable: Variable, order: Order, subcarriers: int | None, lone: Outer
) -> Reading | None:
    turned = replace(variable, core=dict(reversed(variable.core.items())))
    reading = _read(array, turned, order, subcarriers, lone)
    return reading and replace(reading, values=reading.values.swapaxes(-1, -2), transposed=True)


def _read_across(array: Array, variable: Variable, order: Order) -> Reading | None:
    """Vectors whose users stand on their other side: cases × N × U, or MATLAB's U × N × cases."""
    reading = _read(array.swapaxes(1, 2 if order == "numpy" else 0), variable, order, None, "cases")
    axes = ("cases", *variable.core, "users")
    return reading and replace(reading, axes=axes if order == "numpy" else axes[::-1])


def _read(array: Array, variable: Variable, order: Order, subcarriers: int | None, lone: Outer) -> Reading | None:
    inner = ({} if subcarriers is None else {"subcarriers": subcarriers}) | variable.core
    if order == "matlab":
        array = array.reshape(array.shape + (1,) * (len(inner) - array.ndim)).T  # MATLAB drops trailing 1s
        array = array.swapaxes(-1, -2) if len(variable.core) == 2 else array
    count = array.ndim - len(inner)
    if not 0 <= count <= len(variable.outer):
        return None
    if any(size not in (None, found) for size, found in zip(inner.values(), array.shape[count:], strict=True)):
        return None
    outer = (lone,) if count == 1 and lone in variable.outer else variable.outer[:count]
    sizes = dict(zip((*outer, *inner), array.shape, strict=True))
    values = array.reshape([sizes.get(axis, 1) for axis in ("cases", "users", "subcarriers", *variable.core)])
    stacked = [axis for axis in sizes if axis not in variable.core]
    return Reading(values, order, tuple(sizes) if order == "numpy" else (*variable.core, *stacked[::-1]))


def _wanted(variable: Variable, layout: Layout) -> str:
    core = [f"{size} {axis}" if size else axis for axis, size in variable.core.items()]
    core = core[::-1] if layout.transposed else core
    stacked = [f"[{axis}]" for axis in variable.outer] + [f"{layout.subcarriers} subcarriers"] * bool(
        layout.subcarriers
    )
    forms = {"numpy": [*stacked, *core], "matlab": [*core, *stacked[::-1]]}
    allowed = " or ".join(" × ".join(form) for order, form in forms.items() if layout.order in (None, order))
    band = "; an axis of subcarriers needs frequencies_hz, in the file or the scenario" * (not layout.subcarriers)
    return f"it must be {allowed}, by ris_shape and the rest of the file{band}"
