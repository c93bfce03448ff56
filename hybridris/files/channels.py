"""Sets of channels from a ray tracer or a test bed."""

import hashlib
import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hybridris.channel.band import parse_frequencies
from hybridris.channel.scenario import Scenario
from hybridris.channel.surface import parse_bs_shape
from hybridris.checks import InputError
from hybridris.files.archive import Archive
from hybridris.files.beside import common_value, nearest, own_setting, required
from hybridris.files.channel_axes import Layout
from hybridris.files.channel_factors import read_direct, read_factors
from hybridris.files.channel_variables import Names, factor_names
from hybridris.files.geometry import read_geometry
from hybridris.files.layout import stored_axes
from hybridris.files.paths import SHIPPED, channel_file
from hybridris.types import Array, ComplexArray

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
