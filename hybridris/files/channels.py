"""Sets of channels from a ray tracer or a test bed.

Which variables of a channel file hold the channel. In much RIS code, G or H is one link alone.

Whether a matrix is a cascade or one link, from the user's channel that lies beside it.

Notes
-----
Dividing a cascade by the user's channel leaves the link, whose columns are more even and whose paths are fewer and
sharper. Dividing a link by it does the opposite. A single plane wave changes neither, and then nothing can be told.

The arrays of a channel file, each with all of its axes, and notes on what was guessed.
"""

import hashlib
import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice, product
from typing import Any

import numpy as np

from hybridris.channel.band import parse_frequencies
from hybridris.channel.geometry import parse_bs_shape
from hybridris.channel.scenario import Scenario
from hybridris.checks import InputError
from hybridris.dictionary.atoms import spectrum
from hybridris.estimators.inputs import numbers, size_of
from hybridris.files.archive import Archive, common_value, nearest, own_setting, required
from hybridris.files.axes import ORDER_NAMES, Layout, Order, Reading, Variable, readings, stored_axes
from hybridris.files.geometry import read_geometry
from hybridris.files.paths import SHIPPED, channel_file
from hybridris.types import Array, ComplexArray, power

KEYS = "name the cascade with scenario.channels_g, or its links with scenario.channels_g_rb and scenario.channels_h_ur"
_CHANNEL_LIKE = re.compile(r"(?!gamma|g_hat|h_ub)[hgf].*|.*chan.*", re.IGNORECASE)


@dataclass(frozen=True)
class Names:
    """Of the variables. None is the usual name, if the file has it."""

    cascade: str | None = None  # G
    link: str | None = None  # G_RB
    user: str | None = None  # h_UR
    direct: str | None = None  # h_UB
    frequencies: str | None = None


def factor_names(archive: Archive, names: Names) -> list[str]:
    """The cascade alone, or the RIS-BS link and the user's channel. A ``G`` there may yet prove to be the cascade."""
    if names.cascade:
        return [_required(archive, names.cascade, [])]
    link = _required(archive, names.link, []) if names.link else archive.find("G_RB")
    anchors = [link] if link else []
    user = _required(archive, names.user, anchors) if names.user else nearest(archive, "h_UR", anchors)
    if link and user:
        return [link, user]
    if names.link:
        _required(archive, "h_UR", anchors)
    matrix = _required(archive, "G", [user] if user else [])
    return [matrix, user] if user and user != matrix else [matrix]


def _required(archive: Archive, name: str, anchors: list[str]) -> str:
    return required(archive, name, anchors, f"; a channel file needs G, or G_RB and h_UR; for other names, {KEYS}")


def link_like(archive: Archive, taken: list[str], elements: int) -> Iterator[tuple[str, Array]]:
    """The variables besides ``taken`` that are named and shaped like a channel of the RIS."""
    for key in archive.names:
        if key not in taken and _CHANNEL_LIKE.fullmatch(key.rpartition(".")[2]):
            with suppress(InputError):
                if np.iscomplexobj(values := archive.read(key)) and elements in values.shape:
                    yield key, values


CASES = 8  # that are judged
CLEAR = 0.1  # the mean of the logarithms by which the division changes both measures, from which it counts
EVEN = 0.05  # a deviation of log amplitudes below this says little


def is_cascade(matrices: Array, vectors: Array, ris_shape: tuple[int, int]) -> bool | None:
    """Of ``matrices`` (cases, M, N) beside ``vectors`` (cases, N), of which one may serve all. None is not known."""
    count = min(max(len(matrices), len(vectors)), CASES)
    pairs = [(matrices[case % len(matrices)], vectors[case % len(vectors)]) for case in range(count)]
    if any(matrix[:, vector == 0].any() for matrix, vector in pairs):
        return False
    if min(len(matrices), CASES) < count:  # a cascade would change with the user
        return False
    # A workspace keeps the vector of the last case that its loop made.
    if len(vectors) == 1 < len(matrices) and _change(matrices[-1], vectors[0], ris_shape) < -CLEAR:
        return True
    change = np.mean([_change(matrix, vector, ris_shape) for matrix, vector in pairs])
    return bool(change < 0) if abs(change) > CLEAR else None


def _change(matrix: Array, vector: Array, ris_shape: tuple[int, int]) -> float:
    if not matrix.any():
        return 0.0
    divided = matrix / np.where(vector == 0, 1, vector)
    return _roughness(divided, ris_shape) - _roughness(matrix, ris_shape)


def _roughness(matrix: Array, ris_shape: tuple[int, int]) -> float:
    matrix = matrix / np.abs(matrix).max()
    norms = np.linalg.norm(matrix, axis=0)
    unevenness = np.log(norms[norms > 0]).std() + EVEN
    energies = power(spectrum(matrix, ris_shape, (2 * ris_shape[0], 2 * ris_shape[1]))).sum(axis=0)
    directions = energies.sum() ** 2 / (energies**2).sum()
    return float(np.log(unevenness * directions))


Option = tuple[Reading, ...]  # one reading of each variable


class _UnpairedError(InputError):
    """Each of two links fits its own shape, but their cases differ."""


def read_factors(
    archive: Archive, keys: list[str], names: Names, ris_shape: tuple[int, int], layout: Layout
) -> tuple[list[Array], list[str]]:
    """G_RB and h_UR, or G alone, from the variables ``keys``."""
    elements, matrix = ris_shape[0] * ris_shape[1], keys[0]
    if names.cascade or names.link or matrix.lower().endswith("g_rb"):
        return _factors(archive, keys, elements, layout)
    if len(keys) == 1:
        factors, notes = _factors(archive, keys, elements, layout)
        for other, values in islice(link_like(archive, [matrix, names.direct or ""], elements), 1):
            notes.append(_passed_over(matrix, f"{other} ({size_of(values)})"))
        return factors, notes
    return _link_or_cascade(archive, keys, names, ris_shape, layout)


def _passed_over(matrix: str, other: str) -> str:
    return (
        f"{matrix} is read as the whole cascade, and {other} is not used; if these are its two links, name them with "
        f"scenario.channels_g_rb and scenario.channels_h_ur, and if not, scenario.channels_g={matrix} settles it"
    )


def _link_or_cascade(
    archive: Archive, keys: list[str], names: Names, ris_shape: tuple[int, int], layout: Layout
) -> tuple[list[Array], list[str]]:
    """For a G beside h_UR."""
    (matrix, user), elements = keys, ris_shape[0] * ris_shape[1]
    settles = f"scenario.channels_g={matrix} or scenario.channels_g_rb={matrix} settles it"
    try:
        factors, notes = _factors(archive, keys, elements, layout)
    except InputError as error:
        if names.user or isinstance(error, _UnpairedError):
            raise
        factors, notes = _factors(archive, [matrix], elements, layout)
        return factors, [f"{matrix} is read as the whole cascade, since it does not fit as a link: {error}", *notes]
    whole = False if names.user else is_cascade(factors[0][:, 0, 0], factors[1][:, 0, 0], ris_shape)
    if whole is None:
        raise InputError(f"{matrix} beside {user} could be the whole cascade or the RIS-BS link alone; {settles}")
    if not whole:
        return factors, [f"{matrix} stands beside {user}, so it is read as the RIS-BS link alone; {settles}", *notes]
    factors, notes = _factors(archive, [matrix], elements, layout)
    return factors, [f"{matrix} already has {user} as a factor, so it is read as the whole cascade; {settles}", *notes]


def _factors(archive: Archive, keys: list[str], elements: int, layout: Layout) -> tuple[list[Array], list[str]]:
    matrix: dict[str, int | None] = {"antennas": None, "elements": elements}
    variables = [Variable(keys[0], matrix, ("cases",) if keys[1:] else ("cases", "users"))]
    variables += [Variable(key, {"elements": elements}, ("cases", "users")) for key in keys[1:]]
    arrays = [numbers(archive.read(key), key) for key in keys]
    options = list(product(*(_readings(archive, *pair, layout) for pair in zip(arrays, variables, strict=True))))
    fitting = [option for option in options if len({one.cases for one in option} - {1}) <= 1]
    if not fitting:
        raise _UnpairedError(
            f"{keys[1]} is {size_of(arrays[1])}, but {keys[0]} has {options[0][0].cases} cases; if {keys[1]} holds "
            f"users who are the same in every case, set scenario.channels_axis=users, and if {keys[0]} is the whole "
            f"cascade, scenario.channels_g={keys[0]}"
        )
    chosen, notes = _likeliest(fitting, variables, archive)
    if layout.lone_axis is None:
        notes += _outer_guesses(chosen, keys[-1])
    return [one.values for one in chosen], notes


def _readings(archive: Archive, array: Array, variable: Variable, layout: Layout) -> list[Reading]:
    """Cells are stacked along last axes, which leaves no doubt of the order."""
    if not (cells := archive.cells(variable.name)):
        return readings(array, variable, layout)
    if len(variable.core) == 1 and array.ndim == 2 + len(cells) and 1 in array.shape[:2]:
        array = array.reshape(-1, *cells)  # rows or columns
    return readings(array, variable, replace(layout, order="matlab"))


def _likeliest(options: list[Option], variables: list[Variable], archive: Archive) -> tuple[Option, list[str]]:
    """M × N comes before N × M. Then one order for all variables decides, and then the habit of the file's format."""
    habit: Order = "matlab" if archive.from_matlab else "numpy"

    def unlikeliness(option: Option) -> tuple[bool, bool, int]:
        mixed = len({one.order for one in option if one.values.squeeze().ndim > 1}) > 1
        return option[0].transposed, mixed, sum(one.order != habit for one in option)

    chosen, notes = min(options, key=unlikeliness), []
    for index, (variable, reading) in enumerate(zip(variables, chosen, strict=True)):
        notes += _order_guesses(variable.name, reading, [option[index] for option in options], habit)
    return chosen, notes


def _order_guesses(name: str, reading: Reading, fitting: list[Reading], habit: Order) -> list[str]:
    """A transposed reading in the other order always fits too, and is not worth a word."""
    notes, others = [], [one for one in fitting if not reading.same_as(one)]
    rivals = [
        one
        for one in others
        if one.order != reading.order and (one.transposed <= reading.transposed or one.order == habit)
    ]
    if rival := next(iter(rivals), None):
        notes.append(
            f"{name} fits both orders of axes, and is read in {ORDER_NAMES[reading.order]}, as {reading.in_words()}; "
            f"scenario.channels_order={rival.order} reads it as {rival.in_words()}"
        )
    if any(one.order == reading.order and one.transposed for one in others) and not reading.transposed:
        notes.append(f"{name} is square, and is read as antennas × elements; scenario.channels_transposed settles it")
    if reading.transposed and reading.values.shape[-2] > 1 and "antennas" in reading.axes:
        notes.append(f"{name} is read as {reading.in_words()}, and is transposed but not conjugated")
    return notes


def _outer_guesses(chosen: Option, name: str) -> list[str]:
    """Beside a G_RB with cases, the axes of h_UR are no guess."""
    last, alone, notes = chosen[-1], len(chosen) == 1, []
    if last.cases > 1 and "users" not in last.axes and (alone or chosen[0].cases == 1):
        notes.append(
            f"the axis of {last.cases} in {name} is read as cases; scenario.channels_axis=cases or users settles it"
        )
    if alone and last.users > 1 and "subcarriers" not in last.axes:
        notes.append(
            f"the axis of {last.users} in {name} is read as users; scenario.channels_axis=users settles it, and "
            "frequencies_hz makes it subcarriers"
        )
    return notes


def read_direct(
    archive: Archive, key: str, sizes: tuple[int, int, int], layout: Layout
) -> tuple[Array | None, list[str]]:
    """h_UB, for channels whose ``sizes`` are their cases, users and antennas. All zeros stand for none."""
    if not (given := archive.read(key)).any():
        return None, []
    cases, users, antennas = sizes
    variable = Variable(key, {"antennas": antennas}, ("cases", "users"))
    layout = replace(layout, lone_axis="users" if users > 1 else "cases")
    options = _readings(archive, numbers(given, key), variable, layout)
    fitting: list[Option] = [(one,) for one in options if one.cases in (1, cases) and one.users == users]
    if not fitting:
        of_users = f" of {users} users" * (users > 1)
        raise InputError(f"{key} is {size_of(given)}, but the channels have {cases} cases{of_users}")
    (chosen,), notes = _likeliest(fitting, [variable], archive)
    return chosen.values, notes


_NOTHING_KNOWN, _USUAL_NAMES = Layout(), Names()
log = logging.getLogger("hybridris")


@dataclass(frozen=True, eq=False)
class ChannelSet:
    """The factors of G stay apart, so that only one case's cascade is ever held. An axis of size 1 serves all."""

    matrices: Array  # G, or else G_RB, (cases, U, K, M, N)
    vectors: Array | None  # h_UR, (cases, U, K, N), beside G_RB
    direct: Array | None  # h_UB, (cases, U, K, M)
    wideband: bool
    geometry: dict[str, object]  # the scenario keys that the file settles
    digest: str

    @property
    def cases(self) -> int:
        return max(len(self.matrices), 0 if self.vectors is None else len(self.vectors))

    @property
    def users(self) -> int:
        return int((self.matrices if self.vectors is None else self.vectors).shape[1])

    def case(self, trial: int, users: int | None = None) -> tuple[ComplexArray, ComplexArray | None]:
        """G ([U,] [K,] M, N) and h_UB of the first ``users``, over user 0's peak. Trials use the cases in turn."""

        def own(values: Array) -> Array:
            return values[trial % len(values), :users]

        channel = own(self.matrices) if self.vectors is None else own(self.matrices) * own(self.vectors)[:, :, None]
        peak, axes = (
            np.abs(channel[0]).max(),
            (slice(None) if len(channel) > 1 else 0, slice(None) if self.wideband else 0),
        )

        def scaled(values: Array) -> ComplexArray:
            return np.ascontiguousarray(values[axes] / peak, dtype=np.complex128)

        return scaled(channel), None if self.direct is None else scaled(own(self.direct))


def read_channels(
    name: str,
    ris_shape: tuple[int, int],
    carrier_hz: float = Scenario.carrier_hz,
    layout: Layout = _NOTHING_KNOWN,
    names: Names = _USUAL_NAMES,
) -> ChannelSet:
    """From a path, or the name of a shipped set. ``ris_shape`` and ``carrier_hz`` serve where the file does not say."""
    archive = Archive(channel_file(name))
    keys = factor_names(archive, names)
    stored = read_geometry(archive, keys, ("carrier_hz", "ris_shape", "bs_shape", "spacing"), carrier_hz)
    band, band_notes = _band(archive, keys, names, stored.values.get("carrier_hz", carrier_hz), layout)
    # Real channels arrive from both sides of broadside, where the paper's grid covers one.
    geometry = {"ris_shape": ris_shape, "bs_cosines": (-1.0, 1.0)} | stored.values | band
    layout = _layout(archive, replace(layout, subcarriers=band.get("subcarriers", layout.subcarriers)))
    found, notes = _channels(archive, keys, names, geometry, layout)
    if stored.values and archive.path.parent != SHIPPED:
        log.info("note: %s sets %s", name, stored.in_words())
    for note in (*stored.notes, *band_notes, *notes):
        log.warning("note: %s", note)
    return found


def _channels(
    archive: Archive, keys: list[str], names: Names, geometry: dict[str, Any], layout: Layout
) -> tuple[ChannelSet, list[str]]:
    (matrices, *vectors), notes = read_factors(archive, keys, names, geometry["ris_shape"], layout)
    antennas, direct = matrices.shape[-2], None
    parse_bs_shape(geometry.get("bs_shape"), antennas, f"bs_shape in {archive.path}")
    geometry = geometry | {"antennas": antennas}
    found = ChannelSet(matrices, vectors[0] if vectors else None, None, bool(layout.subcarriers), geometry, "")
    _check_not_zero(found, str(archive.path))
    if key := required(archive, names.direct, keys) if names.direct else nearest(archive, "h_UB", keys):
        direct, more = read_direct(archive, key, (found.cases, found.users, antennas), layout)
        notes += more
    digest = _digest([matrices, *vectors, *([] if direct is None else [direct])])
    return replace(found, direct=direct, digest=digest), notes


def _band(
    archive: Archive, keys: list[str], names: Names, carrier_hz: float, layout: Layout
) -> tuple[dict[str, Any], list[str]]:
    key, notes = _frequencies_key(archive, keys, names.frequencies)
    if key is None:
        guess = f"its axis of {layout.subcarriers} is read as the scenario's subcarriers"
        return {}, notes + [f"{archive.path} has no frequencies_hz, so {guess}"] * bool(layout.subcarriers)
    frequencies, guesses = parse_frequencies(common_value(archive, key), carrier_hz, f"{key} in {archive.path.name}")
    band = {"frequencies_hz": frequencies.tolist(), "subcarriers": len(frequencies), "bandwidth_hz": None}
    return band, notes + guesses


def _frequencies_key(archive: Archive, keys: list[str], given: str | None) -> tuple[str | None, list[str]]:
    if given:
        return required(archive, given, keys), []
    key, notes = own_setting(archive, "frequencies_hz", keys)
    if key and _is_placeholder(archive, key):
        return None, [*notes, f"{key} holds no numbers, and is passed over"]
    return key, notes


def _is_placeholder(archive: Archive, key: str) -> bool:
    """Such as MATLAB's [] or Python's None."""
    try:
        return not any(item.size for item in archive.items(key))
    except InputError:
        return True


def _layout(archive: Archive, given: Layout) -> Layout:
    """With what the ``axes`` that `hybridris simulate` writes say."""
    if (axes := stored_axes(archive)[0]) is None:
        return given
    return replace(
        given,
        order=given.order or ("matlab" if axes[0] == "antennas" else "numpy"),
        lone_axis=given.lone_axis or ("users" if "users" in axes else "cases"),
    )


def _check_not_zero(found: ChannelSet, name: str) -> None:
    lit = np.asarray(found.matrices.any(axis=-2))
    alive = (lit if found.vectors is None else lit & (found.vectors != 0)).any(axis=(2, 3))
    for case, user in np.argwhere(~alive):
        raise InputError(f"{f'user {user + 1} of ' * (found.users > 1)}case {case + 1} in {name} is all zeros")


def _digest(arrays: list[Array]) -> str:
    digest = hashlib.sha256(repr([(array.shape, array.dtype.str) for array in arrays]).encode())
    for case in (case for array in arrays for case in array):
        digest.update(np.ascontiguousarray(case).data)
    return digest.hexdigest()[:16]
