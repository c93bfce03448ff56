"""Which axis of a channel file's variable is which.

NumPy's order is [cases ×] [U ×] [K ×] M × N, and MATLAB's is M × N [× K] [× U] [× cases]. A vector has one axis in
place of M × N.
"""

from dataclasses import dataclass, replace
from typing import Literal

from hybridris.checks import InputError
from hybridris.estimators.inputs import size_of
from hybridris.types import Array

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
