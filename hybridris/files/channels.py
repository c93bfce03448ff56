"""Sets of channels from a ray tracer or a test bed."""

import hashlib
import logging
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from hybridris.channel.band import parse_frequencies
from hybridris.channel.scenario import Scenario
from hybridris.channel.surface import parse_bs_shape, parse_carrier, parse_shape
from hybridris.checks import InputError, Positive, convert
from hybridris.estimators.inputs import numbers, size_of
from hybridris.files.archive import Archive
from hybridris.files.channel_axes import ORDER_NAMES, Layout, Reading, Variable, readings
from hybridris.types import Array, ComplexArray

SHIPPED = Path(__file__).parents[1] / "data"
_NOTHING_KNOWN = Layout()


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
    name: str, ris_shape: tuple[int, int], carrier_hz: float = Scenario.carrier_hz, layout: Layout = _NOTHING_KNOWN
) -> ChannelSet:
    """From a path, or the name of a shipped set. The other arguments serve where the file does not say."""
    shipped = {path.stem: path for path in SHIPPED.glob("*.npz")}
    archive = Archive(shipped.get(name) or Path(name).expanduser())
    geometry = _geometry(archive, ris_shape, carrier_hz)
    layout = _layout(archive, layout, geometry)
    matrices, *vectors = _factors(archive, int(np.prod(geometry["ris_shape"])), layout)
    if layout.subcarriers and "frequencies_hz" not in geometry:
        _note(
            f"{name} has no frequencies_hz, so its axis of {layout.subcarriers} is read as the scenario's subcarriers"
        )
    geometry["antennas"] = antennas = matrices.shape[-2]
    if archive.find("bs_shape"):
        geometry["bs_shape"] = list(parse_bs_shape(archive.read("bs_shape"), antennas, f"bs_shape in {name}"))
    found = ChannelSet(matrices, vectors[0] if vectors else None, None, bool(layout.subcarriers), geometry, "")
    _check_not_zero(found, name)
    direct = _direct(archive, found, layout)
    return replace(found, direct=direct, digest=_digest([matrices, *vectors, *([] if direct is None else [direct])]))


def _note(text: str) -> None:
    logging.getLogger("hybridris").warning("note: %s", text)


def _geometry(archive: Archive, ris_shape: tuple[int, int], carrier_hz: float) -> dict[str, Any]:
    # Real channels arrive from both sides of broadside, where the paper's grid covers one.
    geometry: dict[str, Any] = {"ris_shape": list(parse_shape(archive.get("ris_shape", ris_shape)))}
    geometry["bs_cosines"] = [-1.0, 1.0]
    if archive.find("carrier_hz"):
        geometry["carrier_hz"] = carrier_hz = parse_carrier(archive.read("carrier_hz"))
    if archive.find("spacing"):
        geometry["spacing"] = convert(archive.read("spacing").squeeze(), Positive, "spacing")
    if archive.find("frequencies_hz"):
        name = f"frequencies_hz in {archive.path.name}"
        frequencies, notes = parse_frequencies(archive.read("frequencies_hz"), carrier_hz, name)
        geometry |= {"frequencies_hz": frequencies.tolist(), "subcarriers": len(frequencies), "bandwidth_hz": None}
        for note in notes:
            _note(note)
    return geometry


def _layout(archive: Archive, given: Layout, geometry: dict[str, Any]) -> Layout:
    """With what the file says: its subcarriers, and the ``axes`` that `hybridris simulate` writes."""
    layout = replace(given, subcarriers=geometry.get("subcarriers", given.subcarriers))
    named = archive.read("axes").ravel().tolist() if archive.find("axes") else []
    axes = named[0].split(",") if len(named) == 1 and isinstance(named[0], str) else []
    if "antennas" not in axes:
        return layout
    return replace(
        layout,
        order=given.order or ("matlab" if axes[0] == "antennas" else "numpy"),
        lone_axis=given.lone_axis or ("users" if "users" in axes else "cases"),
    )


def _factors(archive: Archive, elements: int, layout: Layout) -> list[Array]:
    """G_RB and h_UR, or G alone, each with all of its axes."""
    matrix: dict[str, int | None] = {"antennas": None, "elements": elements}
    variables = [Variable("G", matrix, ("cases", "users"))]
    if archive.find("G_RB") and archive.find("h_UR"):
        variables = [Variable("G_RB", matrix, ("cases",)), Variable("h_UR", {"elements": elements}, ("cases", "users"))]
    arrays = [
        numbers(archive.read(one.name, "; a channel file needs G, or G_RB and h_UR"), one.name) for one in variables
    ]
    options = list(product(*(readings(array, one, layout) for array, one in zip(arrays, variables, strict=True))))
    fitting = [option for option in options if len({one.cases for one in option} - {1}) <= 1]
    if not fitting:
        raise InputError(
            f"h_UR is {size_of(arrays[1])}, but G_RB has {options[0][0].cases} cases; if h_UR holds users who are the "
            "same in every case, set scenario.channels_axis=users"
        )
    chosen = _likeliest(fitting, variables, archive)
    if layout.lone_axis is None:
        _note_outer_axes(chosen, variables[-1].name)
    return [one.values for one in chosen]


def _likeliest(options: list[tuple[Reading, ...]], variables: list[Variable], archive: Archive) -> tuple[Reading, ...]:
    """Where both orders fit, one order for all variables decides, and then the habit of the file's format."""
    habit = "matlab" if archive.from_matlab else "numpy"

    def mixed(option: tuple[Reading, ...]) -> bool:
        return len({one.order for one in option if one.values.squeeze().ndim > 1}) > 1

    chosen = min(options, key=lambda option: (mixed(option), sum(one.order != habit for one in option)))
    for index, (variable, reading) in enumerate(zip(variables, chosen, strict=True)):
        if not all(reading.same_as(option[index]) for option in options):
            _note(
                f"{variable.name} fits both orders of axes, and is read in {ORDER_NAMES[reading.order]}, as "
                f"{' × '.join(reading.axes)}; scenario.channels_order=numpy or matlab settles it"
            )
    return chosen


def _note_outer_axes(chosen: tuple[Reading, ...], name: str) -> None:
    """Say what was guessed. Beside a G_RB with cases, the axes of h_UR are no guess."""
    last, alone = chosen[-1], len(chosen) == 1
    if last.cases > 1 and "users" not in last.axes and (alone or chosen[0].cases == 1):
        _note(f"the axis of {last.cases} in {name} is read as cases; scenario.channels_axis=cases or users settles it")
    if alone and last.users > 1 and "subcarriers" not in last.axes:
        _note(
            f"the axis of {last.users} in {name} is read as users; scenario.channels_axis=users settles it, and "
            "frequencies_hz makes it subcarriers"
        )


def _check_not_zero(found: ChannelSet, name: str) -> None:
    lit = np.asarray(found.matrices.any(axis=-2))
    alive = (lit if found.vectors is None else lit & (found.vectors != 0)).any(axis=(2, 3))
    for case, user in np.argwhere(~alive):
        raise InputError(f"{f'user {user + 1} of ' * (found.users > 1)}case {case + 1} in {name} is all zeros")


def _direct(archive: Archive, found: ChannelSet, layout: Layout) -> Array | None:
    if not archive.find("h_UB") or not (given := archive.read("h_UB")).any():
        return None
    variable = Variable("h_UB", {"antennas": found.matrices.shape[-2]}, ("cases", "users"))
    layout = replace(layout, lone_axis="users" if found.users > 1 else "cases")
    options = readings(numbers(given, "h_UB"), variable, layout)
    fitting: list[tuple[Reading, ...]] = [
        (one,) for one in options if one.cases in (1, found.cases) and one.users == found.users
    ]
    if not fitting:
        users = f" of {found.users} users" * (found.users > 1)
        raise InputError(f"h_UB is {size_of(given)}, but the channels have {found.cases} cases{users}")
    return _likeliest(fitting, [variable], archive)[0].values


def _digest(arrays: list[Array]) -> str:
    digest = hashlib.sha256(repr([(array.shape, array.dtype.str) for array in arrays]).encode())
    for case in (case for array in arrays for case in array):
        digest.update(np.ascontiguousarray(case).data)
    return digest.hexdigest()[:16]
