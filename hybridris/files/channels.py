"""This module reads a set of channels, such as those from a ray tracer or a test bed.

A file holds the cascaded channel G = G_RB diag(h_UR), or its two factors, and perhaps the direct path h_UB. NumPy's
order of axes is [cases ×] [U ×] [K ×] M × N, and MATLAB's is M × N [× K] [× U] [× cases]. A vector has one axis in
place of M × N. Each guess gets a note, which names the scenario key that decides the matter.

Notes
-----
In much RIS code, G or H is the RIS-BS channel alone, so a G next to an h_UR is tested. Dividing a cascade by the user's
channel leaves the RIS-BS channel, whose columns are more even and whose paths are fewer and sharper. Dividing the
RIS-BS channel by it does the opposite. A single plane wave changes neither, and then the test cannot decide.
"""

import hashlib
import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hybridris.channel.band import parse_frequencies
from hybridris.channel.geometry import make_y_fastest_order, parse_bs_shape
from hybridris.channel.scenario import Scenario
from hybridris.checks import InputError
from hybridris.dictionary.atoms import compute_spectrum
from hybridris.estimators.inputs import PARTS_NOTE, has_parts_axis, join_parts, parse_array
from hybridris.files.archive import Archive, find_setting, find_variable, read_setting, require_variable
from hybridris.files.axes import (
    Axes,
    Layout,
    Order,
    Reading,
    join_axes,
    keep_fitting,
    rank_orders,
    read_axes_variable,
    solve,
)
from hybridris.files.geometry import read_geometry
from hybridris.files.paths import SHIPPED_CHANNELS, find_channel_file
from hybridris.types import Array, ComplexArray, power

log = logging.getLogger("hybridris")

_CHANNEL_NAME = re.compile(r"(?!gamma|g_hat|h_ub)[hgf].*|.*chan.*", re.IGNORECASE)  # as RIS code names its channels
_NAMING_ADVICE = (
    "A channel file needs G, or G_RB and h_UR. For other names, name the cascade with scenario.channels_g, or its "
    "factors with scenario.channels_g_rb and scenario.channels_h_ur."
)
_ORDER_NAMES: dict[Order | None, str] = {"numpy": "NumPy's", "matlab": "MATLAB's"}

# The test of whether G is the cascade.
_TESTED_CASES = 8  # bounds its cost
_MIN_ROUGHNESS_CHANGE = 0.1  # the mean change of the log roughness from which the test decides
_MIN_REORDERING_CHANGE = 0.05  # the same, for a note on the order of the elements. A wrong order adds about 0.2.
_UNEVENNESS_FLOOR = 0.05  # a standard deviation of log amplitudes below this says little


@dataclass(frozen=True)
class VariableNames:
    """A VariableNames object holds the names that the user gave to the variables. None stands for the usual name."""

    cascade: str | None = None  # G
    ris_bs: str | None = None  # G_RB
    user: str | None = None  # h_UR
    direct: str | None = None  # h_UB
    frequencies: str | None = None


@dataclass(frozen=True, eq=False)
class ChannelSet:
    """A ChannelSet holds the channels of one file.

    The factors of G are kept apart, so that only one case's cascade is in memory at a time. An axis of length 1 is
    broadcast.
    """

    matrices: Array  # G, or G_RB if there are vectors, (cases, U, K, M, N)
    vectors: Array | None  # h_UR, (cases, U, K, N)
    direct: Array | None  # h_UB, (cases, U, K, M)
    wideband: bool
    geometry: dict[str, object]  # the scenario keys that the file fixes
    digest: str
    has_training: bool = False  # whether the file also holds a Gamma

    @property
    def cases(self) -> int:
        return max(len(self.matrices), 0 if self.vectors is None else len(self.vectors))

    @property
    def users(self) -> int:
        return int((self.matrices if self.vectors is None else self.vectors).shape[1])

    def compute_case(self, trial: int, users: int | None = None) -> tuple[ComplexArray, ComplexArray | None]:
        """Return G ([U,] [K,] M, N) and h_UB ([U,] [K,] M) of the first ``users``, divided by the peak of user 0.

        Trials use the cases in turn.
        """

        def select(values: Array) -> Array:
            return values[trial % len(values), :users]

        channel = select(self.matrices)
        if self.vectors is not None:
            channel = channel * select(self.vectors)[:, :, None]
        peak = np.abs(channel[0]).max()
        user_index = slice(None) if len(channel) > 1 else 0
        subcarrier_index = slice(None) if self.wideband else 0

        def normalise(values: Array) -> ComplexArray:
            return np.ascontiguousarray(values[user_index, subcarrier_index] / peak, dtype=np.complex128)

        return normalise(channel), None if self.direct is None else normalise(select(self.direct))


@dataclass(frozen=True)
class _Variable:
    """A _Variable says which axes one variable of a channel file can have."""

    key: str
    inner: Axes  # of each matrix or vector
    optional: Axes = ("cases", "users")

    def arrange(self, reading: Reading) -> Array:
        """Return a view of the array as (cases, U, K, *inner)."""
        return reading.arrange(("cases", "users", "subcarriers", *self.inner))


class _CaseCountError(InputError):
    """Each of the two factors has a valid shape, but their numbers of cases differ."""


def read_channels(
    name: str,
    ris_shape: tuple[int, int],
    carrier_hz: float = Scenario.carrier_hz,
    layout: Layout | None = None,
    names: VariableNames | None = None,
) -> ChannelSet:
    """Read the channels from a path or from the name of a shipped set, and log a note on each guess.

    ``ris_shape`` and ``carrier_hz`` are used only if the file does not have them.
    """
    layout, names = layout or Layout(), names or VariableNames()
    archive = Archive(find_channel_file(name))
    keys = _find_factor_keys(archive, names)
    stored = read_geometry(archive, keys, ("carrier_hz", "ris_shape", "bs_shape", "spacing"), carrier_hz)
    band, band_notes = _read_band(archive, keys, names, stored.values.get("carrier_hz", carrier_hz), layout)
    # Real channels arrive from both sides of broadside, but the paper's grid covers only one.
    geometry = {"ris_shape": ris_shape, "bs_cosines": (-1.0, 1.0)} | stored.values | band
    layout = _complete_layout(archive, replace(layout, subcarriers=band.get("subcarriers", layout.subcarriers)))
    channels, notes = _read_channel_set(archive, keys, names, geometry, layout)
    if stored.values and archive.path.parent != SHIPPED_CHANNELS:
        log.info("note: %s sets %s.", name, stored.describe())
    for note in (*stored.notes, *band_notes, *notes):
        log.warning("note: %s", note)
    return replace(channels, has_training=bool(archive.find_all("Gamma")))


def _read_channel_set(
    archive: Archive, keys: list[str], names: VariableNames, geometry: dict[str, Any], layout: Layout
) -> tuple[ChannelSet, list[str]]:
    arrays, notes = _read_factors(archive, keys, names, geometry["ris_shape"], layout)
    if layout.element_order == "z":
        arrays = [array[..., make_y_fastest_order(geometry["ris_shape"])] for array in arrays]
    matrices, vectors = arrays[0], arrays[1] if len(arrays) > 1 else None
    antennas = matrices.shape[-2]
    parse_bs_shape(geometry.get("bs_shape"), antennas, f"bs_shape in {archive.path}")
    channels = ChannelSet(matrices, vectors, None, bool(layout.subcarriers), geometry | {"antennas": antennas}, "")
    _check_not_zero(channels, str(archive.path))
    if layout.element_order is None and _is_simpler_reordered(channels, geometry["ris_shape"]):
        notes.append(
            "The elements are read with y running fastest, but the channels have fewer paths if they are numbered "
            "down each column. Say which with scenario.element_order=z or scenario.element_order=y."
        )
    direct_key = require_variable(archive, names.direct, keys) if names.direct else find_variable(archive, "h_UB", keys)
    if direct_key and archive.read(direct_key).any():  # all zeros mean that there is no direct path
        direct, direct_notes = _read_direct(archive, direct_key, channels, layout)
        channels = replace(channels, direct=direct)
        arrays.append(direct)
        notes += direct_notes
    return replace(channels, digest=_compute_digest(arrays)), notes


def _is_simpler_reordered(channels: ChannelSet, ris_shape: tuple[int, int]) -> bool:
    """Return whether the channels come from fewer directions if z is taken to run fastest."""
    order, changes = make_y_fastest_order(ris_shape), []
    for case in range(min(channels.cases, _TESTED_CASES) if min(ris_shape) > 1 else 0):
        matrix = channels.compute_case(case, 1)[0].reshape(-1, len(order))[: channels.matrices.shape[-2]]
        if matrix.any():
            changes.append(_compute_roughness(matrix[:, order], ris_shape) - _compute_roughness(matrix, ris_shape))
    return bool(changes) and bool(np.mean(changes) < -_MIN_REORDERING_CHANGE)


def _check_not_zero(channels: ChannelSet, path: str) -> None:
    nonzero_elements = np.asarray(channels.matrices.any(axis=-2))
    if channels.vectors is not None:
        nonzero_elements = nonzero_elements & (channels.vectors != 0)
    for case, user in np.argwhere(~nonzero_elements.any(axis=(2, 3))):
        owner = f"user {user + 1} of case {case + 1}" if channels.users > 1 else f"case {case + 1}"
        raise InputError(f"The channel of {owner} in {path} is all zeros. Remove it from the file.")


def _compute_digest(arrays: list[Array]) -> str:
    digest = hashlib.sha256(repr([(array.shape, array.dtype.str) for array in arrays]).encode())
    for array in arrays:
        for case in array:
            digest.update(np.ascontiguousarray(case).data)
    return digest.hexdigest()[:16]


def _read_band(
    archive: Archive, keys: list[str], names: VariableNames, carrier_hz: float, layout: Layout
) -> tuple[dict[str, Any], list[str]]:
    """Return the scenario keys that the file's frequencies fix, if it has any, and notes."""
    key: str | None
    notes: list[str] = []
    if names.frequencies:
        key = require_variable(archive, names.frequencies, keys)
    else:
        key, notes = find_setting(archive, "frequencies_hz", keys)
        if key and _is_placeholder(archive, key):
            notes.append(f"{key} is ignored, because it holds no numbers.")
            key = None
    if key is None:
        if layout.subcarriers:
            notes.append(
                f"{archive.path} has no frequencies_hz, so its axis of {layout.subcarriers} is read as the "
                "subcarriers of the scenario."
            )
        return {}, notes
    frequencies, guesses = parse_frequencies(read_setting(archive, key), carrier_hz, f"{key} in {archive.path.name}")
    band = {"frequencies_hz": frequencies.tolist(), "subcarriers": len(frequencies), "bandwidth_hz": None}
    return band, notes + guesses


def _is_placeholder(archive: Archive, key: str) -> bool:
    """Return whether the variable stands for nothing, like MATLAB's [] or Python's None."""
    try:
        return not any(item.size for item in archive.read_items(key))
    except InputError:
        return True


def _complete_layout(archive: Archive, layout: Layout) -> Layout:
    """Fill the gaps in ``layout`` from the variable ``axes``, which ``hybridris simulate`` writes."""
    axes, _ = read_axes_variable(archive)
    if axes is None:
        return layout
    return replace(
        layout,
        order=layout.order or ("matlab" if axes[0] == "antennas" else "numpy"),
        lone_axis=layout.lone_axis or ("users" if "users" in axes else "cases"),
    )


# Which variables hold the channel


def _find_factor_keys(archive: Archive, names: VariableNames) -> list[str]:
    """Return the key of the cascade, or the keys of G_RB and h_UR. A ``G`` in a pair may still be the cascade."""
    if names.cascade:
        return [require_variable(archive, names.cascade, [], _NAMING_ADVICE)]
    ris_bs = require_variable(archive, names.ris_bs, [], _NAMING_ADVICE) if names.ris_bs else archive.find("G_RB")
    anchors = [ris_bs] if ris_bs else []
    user: str | None
    if names.user or names.ris_bs:
        user = require_variable(archive, names.user or "h_UR", anchors, _NAMING_ADVICE)
    else:
        user = find_variable(archive, "h_UR", anchors)
    if ris_bs and user:
        return [ris_bs, user]
    matrix = require_variable(archive, "G", [user] if user else [], _NAMING_ADVICE)
    return [matrix, user] if user and user != matrix else [matrix]


def find_channel_variables(archive: Archive, taken: list[str], elements: int) -> Iterator[tuple[str, Array]]:
    """Yield the key and values of each variable, except ``taken``, that is named and shaped like a RIS channel."""
    for key in archive.names:
        if key not in taken and _CHANNEL_NAME.fullmatch(key.rpartition(".")[2]):
            with suppress(InputError):
                values = archive.read(key)
                if np.iscomplexobj(values) and elements in values.shape:
                    yield key, values


def _read_factors(
    archive: Archive, keys: list[str], names: VariableNames, ris_shape: tuple[int, int], layout: Layout
) -> tuple[list[Array], list[str]]:
    """Return [G] or [G_RB, h_UR], with the axes that `ChannelSet` has, and notes."""
    elements, matrix = ris_shape[0] * ris_shape[1], keys[0]
    if names.cascade or names.ris_bs or matrix.lower().endswith("g_rb"):
        return _read_arrays(archive, keys, elements, layout)
    if len(keys) == 2:
        return _read_g_with_user(archive, keys, names, ris_shape, layout)
    arrays, notes = _read_arrays(archive, keys, elements, layout)
    if unused := next(find_channel_variables(archive, [matrix, names.direct or ""], elements), None):
        key, values = unused
        notes.append(
            f"{matrix} is read as the whole cascade, and {key}, of shape {values.shape}, is not used. If they are its "
            "two factors, name them with scenario.channels_g_rb and scenario.channels_h_ur. If not, confirm with "
            f"scenario.channels_g={matrix}."
        )
    return arrays, notes


def _read_g_with_user(
    archive: Archive, keys: list[str], names: VariableNames, ris_shape: tuple[int, int], layout: Layout
) -> tuple[list[Array], list[str]]:
    """Read a G that is stored with an h_UR, and so may be the cascade or the RIS-BS channel."""
    matrix, user = keys
    elements = ris_shape[0] * ris_shape[1]
    advice = f"Say which it is with scenario.channels_g={matrix} or scenario.channels_g_rb={matrix}."
    try:
        factors, notes = _read_arrays(archive, keys, elements, layout)
    except InputError as error:
        if names.user or isinstance(error, _CaseCountError):
            raise
        note = f"{matrix} is read as the whole cascade, because it does not fit as the RIS-BS channel. {error}"
    else:
        is_cascade = False if names.user else _is_cascade(factors[0][:, 0, 0], factors[1][:, 0, 0], ris_shape)
        if is_cascade is None:
            raise InputError(
                f"{matrix} is stored with {user}, and could be the whole cascade or the RIS-BS channel alone. {advice}"
            )
        if not is_cascade:
            note = f"{matrix} is stored with {user}, so it is read as the RIS-BS channel alone, not as the cascade."
            return factors, [f"{note} {advice}", *notes]
        note = f"{matrix} already has {user} as a factor, so it is read as the whole cascade. {advice}"
    cascade, notes = _read_arrays(archive, [matrix], elements, layout)
    return cascade, [note, *notes]


def _is_cascade(matrices: Array, vectors: Array, ris_shape: tuple[int, int]) -> bool | None:
    """Test whether ``matrices`` (cases, M, N) have ``vectors`` (cases, N) as a factor. Return None if that is unclear.

    Either may have one case that serves all.
    """
    count = min(max(len(matrices), len(vectors)), _TESTED_CASES)
    pairs = [(matrices[case % len(matrices)], vectors[case % len(vectors)]) for case in range(count)]
    if any(matrix[:, vector == 0].any() for matrix, vector in pairs):
        return False
    if len(matrices) < count:  # a cascade would change with the user
        return False
    if len(vectors) == 1 < len(matrices):  # a workspace keeps the vector of the last case that its loop made
        last_change = _compute_roughness_change(matrices[-1], vectors[0], ris_shape)
        if last_change < -_MIN_ROUGHNESS_CHANGE:
            return True
    change = np.mean([_compute_roughness_change(matrix, vector, ris_shape) for matrix, vector in pairs])
    return bool(change < 0) if abs(change) > _MIN_ROUGHNESS_CHANGE else None


def _compute_roughness_change(matrix: Array, vector: Array, ris_shape: tuple[int, int]) -> float:
    """Return by how much the roughness of ``matrix`` (M, N) grows when it is divided by ``vector`` (N,)."""
    if not matrix.any():
        return 0.0
    divided = matrix / np.where(vector == 0, 1, vector)
    return _compute_roughness(divided, ris_shape) - _compute_roughness(matrix, ris_shape)


def _compute_roughness(matrix: Array, ris_shape: tuple[int, int]) -> float:
    """Return the log of the unevenness of the column norms times the effective number of directions at the RIS."""
    matrix = matrix / np.abs(matrix).max()
    norms = np.linalg.norm(matrix, axis=0)
    unevenness = np.log(norms[norms > 0]).std() + _UNEVENNESS_FLOOR
    energies = power(compute_spectrum(matrix, ris_shape, (2 * ris_shape[0], 2 * ris_shape[1]))).sum(axis=0)
    directions = energies.sum() ** 2 / (energies**2).sum()
    return float(np.log(unevenness * directions))


# Which axis is which


def _read_arrays(archive: Archive, keys: list[str], elements: int, layout: Layout) -> tuple[list[Array], list[str]]:
    """Read one key as G, or two keys as G_RB and h_UR. Return the arrays with the axes of `ChannelSet`, and notes."""
    if len(keys) == 1:
        variables = [_Variable(keys[0], ("antennas", "elements"))]
    else:
        variables = [_Variable(keys[0], ("antennas", "elements"), ("cases",)), _Variable(keys[1], ("elements",))]
    known = {"elements": elements}
    found = [_find_readings(archive, variable, known, layout) for variable in variables]
    candidates = [readings for readings, _ in found]
    solutions = solve(candidates, known, broadcast=["cases"])
    if not solutions:
        matrix, user = keys
        raise _CaseCountError(
            f"{user} has shape {archive.read(user).shape}, but {matrix} has {candidates[0][0].count('cases')} cases. "
            f"If {user} holds users who are the same in every case, set scenario.channels_axis=users. "
            f"If {matrix} is the whole cascade, set scenario.channels_g={matrix}."
        )
    chosen, notes = _choose_solution(solutions, keys, archive.from_matlab)
    notes += [note for _, own in found for note in own]
    if layout.lone_axis is None:
        notes += _note_stack_guesses(chosen, keys[-1])
    return [variable.arrange(reading) for variable, reading in zip(variables, chosen, strict=True)], notes


def _read_direct(archive: Archive, key: str, channels: ChannelSet, layout: Layout) -> tuple[Array, list[str]]:
    """Return the h_UB (cases, U, K, M) that belongs to ``channels``, and notes."""
    cases, users = channels.cases, channels.users
    variable = _Variable(key, ("antennas",))
    layout = replace(layout, lone_axis="users" if users > 1 else "cases")
    readings, form_notes = _find_readings(archive, variable, {"antennas": channels.matrices.shape[-2]}, layout)
    fitting = [one for one in readings if one.count("cases") in (1, cases) and one.count("users") == users]
    if not fitting:
        counts = f"{cases} cases of {users} users" if users > 1 else f"{cases} cases"
        raise InputError(f"{key} has shape {archive.read(key).shape}, which does not fit the {counts} of the channels.")
    (chosen,), notes = _choose_solution([(reading,) for reading in fitting], [key], archive.from_matlab)
    return variable.arrange(chosen), form_notes + notes


def _find_readings(
    archive: Archive, variable: _Variable, known: dict[str, int], layout: Layout
) -> tuple[list[Reading], list[str]]:
    """Return the readings of one variable that have the ``known`` sizes, and notes. There is at least one reading."""
    array, notes = parse_array(archive.read(variable.key), variable.key), []
    if cells := archive.read_cell_shape(variable.key):
        layout = replace(layout, order="matlab")  # the items of a cell are stacked along the last axes
        if len(variable.inner) == 1 and array.ndim == 2 + len(cells) and 1 in array.shape[:2]:
            array = array.reshape(-1, *cells)  # the vectors are rows or columns
    elif has_parts_axis(array) and set(known.values()) <= set(array.shape[:-1]):
        array, notes = join_parts(array), [PARTS_NOTE.format(variable.key)]
    if not np.iscomplexobj(array) and not notes and 2 in array.shape:
        notes.append(f"{variable.key} is real. If one of its axes holds real and imaginary parts, put that axis last.")
    if layout.subcarriers:
        known = known | {"subcarriers": layout.subcarriers}
    for candidates in _list_candidate_groups(array, variable, layout):
        if fitting := keep_fitting(candidates, known):
            return fitting, notes
    raise InputError(f"{variable.key} has shape {array.shape}. {_describe_valid_shapes(variable, known, layout)}")


def _list_candidate_groups(array: Array, variable: _Variable, layout: Layout) -> Iterator[list[Reading]]:
    """Yield groups of candidates, the most usual first. A group counts only if nothing in an earlier one fits.

    A single subcarrier needs no axis, and axes of length 1 may stand anywhere.
    """
    band: Axes = ("subcarriers",) if layout.subcarriers else ()
    attempts = [(array, band), (array.squeeze(), band)]
    if layout.subcarriers == 1:
        attempts = [(array, band), (array, ()), (array.squeeze(), ())]
    for values, band in attempts:
        yield _list_candidates(values, variable, layout, band)
        if len(variable.inner) == 1 and values.ndim == 3 and not band:
            # The users may stand on the other side of a vector: cases × N × U, or U × N × cases in MATLAB.
            axes = ("cases", *variable.inner, "users")
            yield [Reading(values, axes if order == "numpy" else axes[::-1], order) for order in _list_orders(layout)]


def _list_candidates(array: Array, variable: _Variable, layout: Layout, band: Axes) -> list[Reading]:
    """List the readings in each order, and then their transposes. ``band`` is the axis of subcarriers, or empty."""
    spare = array.ndim - len(band) - len(variable.inner)
    stacks = variable.optional[: max(spare, 0)]
    if spare == 1 and layout.lone_axis == "users" and "users" in variable.optional:
        stacks = ("users",)
    orders = [order for order in _list_orders(layout) if spare >= 0 or order == "matlab"]  # only MATLAB drops axes
    candidates = [Reading(array, join_axes((*stacks, *band), variable.inner, order), order) for order in orders]
    if len(variable.inner) == 1:
        return candidates
    candidates += [reading.transpose() for reading in candidates]
    return [reading for reading in candidates if layout.transposed in (None, reading.is_transposed)]


def _list_orders(layout: Layout) -> list[Order]:
    return [layout.order] if layout.order else ["numpy", "matlab"]


def _describe_valid_shapes(variable: _Variable, known: dict[str, int], layout: Layout) -> str:
    inner = tuple(f"{known[axis]} {axis}" if axis in known else axis for axis in variable.inner)
    if layout.transposed:
        inner = inner[::-1]
    stacks = tuple(f"[{axis}]" for axis in variable.optional)
    if layout.subcarriers:
        stacks += (f"{layout.subcarriers} subcarriers",)
    shapes = " or ".join(" × ".join(join_axes(stacks, inner, order)) for order in _list_orders(layout))
    message = f"To fit ris_shape and the rest of the file, it must be {shapes}."
    if not layout.subcarriers:
        message += " An axis of subcarriers needs frequencies_hz, in the file or in the scenario."
    return message


def _choose_solution(
    solutions: list[tuple[Reading, ...]], keys: list[str], from_matlab: bool
) -> tuple[tuple[Reading, ...], list[str]]:
    """Choose the likeliest readings of the variables ``keys``, and return them with notes.

    The first preference is M × N over N × M, the second is one order for all variables, and the third is the usual
    order of the file's format.
    """
    usual = rank_orders(from_matlab)[0]

    def rank(solution: tuple[Reading, ...]) -> tuple[bool, bool, int]:
        orders = {reading.order for reading in solution if len(reading.long_axes) > 1}
        return solution[0].is_transposed, len(orders) > 1, sum(reading.order != usual for reading in solution)

    chosen, notes = min(solutions, key=rank), []
    for index, key in enumerate(keys):
        notes += _note_order_guesses(key, chosen[index], [solution[index] for solution in solutions], usual)
    return chosen, notes


def _note_order_guesses(key: str, chosen: Reading, fitting: list[Reading], usual: Order) -> list[str]:
    notes = []
    others = [reading for reading in fitting if reading.long_axes != chosen.long_axes]
    for other in others:
        # A transposed reading in the unusual order fits too often to be worth a note.
        is_far_fetched = other.is_transposed and not chosen.is_transposed and other.order != usual
        if other.order != chosen.order and not is_far_fetched:
            notes.append(
                f"{key} fits both orders of axes. It is read in {_ORDER_NAMES[chosen.order]} order, as "
                f"{chosen.describe()}. To read it as {other.describe()}, set scenario.channels_order={other.order}."
            )
            break
    if not chosen.is_transposed and any(other.order == chosen.order and other.is_transposed for other in others):
        notes.append(
            f"{key} is square, and is assumed to be antennas × elements. "
            "Say whether it is transposed with scenario.channels_transposed."
        )
    if chosen.is_transposed and chosen.count("antennas") > 1:
        notes.append(f"{key} is read as {chosen.describe()}. It is transposed but not conjugated.")
    return notes


def _note_stack_guesses(chosen: tuple[Reading, ...], key: str) -> list[str]:
    """Return notes on the axes of G or h_UR that were guessed to be cases or users.

    If G_RB has several cases, then the axes of h_UR are no guess.
    """
    reading, is_cascade, notes = chosen[-1], len(chosen) == 1, []
    cases, users = reading.count("cases"), reading.count("users")
    if cases > 1 and "users" not in reading.axes and (is_cascade or chosen[0].count("cases") == 1):
        notes.append(
            f"The axis of {cases} in {key} is read as cases. "
            "Say what it counts with scenario.channels_axis=cases or scenario.channels_axis=users."
        )
    if is_cascade and users > 1 and "subcarriers" not in reading.axes:
        notes.append(
            f"The axis of {users} in {key} is read as users. Confirm this with scenario.channels_axis=users. "
            "If it counts subcarriers, give frequencies_hz."
        )
    return notes
