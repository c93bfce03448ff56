"""From the scenario keys of one point to a checked scenario, with its channel file."""

import logging
from dataclasses import asdict, replace
from functools import cache
from typing import Any

from hybridris.channel.band import parse_frequencies
from hybridris.channel.scenario import NAME_KEYS, Scenario
from hybridris.channel.surface import parse_bs_shape, parse_carrier, parse_shape
from hybridris.checks import InputError, build, convert
from hybridris.files.channel_axes import Layout
from hybridris.files.channel_variables import Names
from hybridris.files.channels import ChannelSet, read_channels

UNSET = {"served_users": None}  # one user, or all those of a channel file
FOLLOWING = ("subcarriers", "bandwidth_hz", "frequencies_hz", "served_users")  # keys that a swept file or list can set


class Worlds:
    """Reads each file, and gives each note, once for all the points of a plan."""

    def __init__(self, typed: frozenset[str]) -> None:
        self._typed = typed
        self._read = cache(read_channels)
        self._band = cache(_band)

    def resolve(self, values: dict[str, Any], swept: set[str]) -> tuple[Scenario, ChannelSet | None]:
        """``swept`` has the config keys that this point of the sweep sets."""
        listed = convert(values["frequencies_hz"], tuple[float, ...] | None, "scenario.frequencies_hz")
        if listed is not None:  # they are read once the carrier is known, which a file may set
            values = values | {"frequencies_hz": None, "subcarriers": 1}
        scenario, channels = _parsed(values), None
        if scenario.channels is not None:
            count = len(listed) if listed else scenario.subcarriers if scenario.wideband else None
            layout = Layout(count, scenario.channels_order, scenario.channels_axis, scenario.channels_transposed)
            names = Names(*(getattr(scenario, key) for key in NAME_KEYS))
            channels = self._read(scenario.channels, scenario.ris_shape, scenario.carrier_hz, layout, names)
            self._check_unfixed(channels, scenario.channels, swept)
            scenario = _of_file(scenario, channels, all_users=values["served_users"] is None)
        if listed is not None and scenario.frequencies_hz is None:
            for key in sorted({"scenario.subcarriers", "scenario.bandwidth_hz"} & (self._typed | swept)):
                raise InputError(f"scenario.frequencies_hz takes the place of {key}: give one of them")
            band = self._band(listed, scenario.carrier_hz)
            scenario = replace(scenario, frequencies_hz=band, subcarriers=len(band), bandwidth_hz=None)
        return scenario, channels

    def _check_unfixed(self, channels: ChannelSet, name: str, swept: set[str]) -> None:
        for key in channels.geometry:
            if f"scenario.{key}" in swept:
                raise InputError(f"sweep.{key} cannot change what the file {name} fixes")
            if f"scenario.{key}" in self._typed and key in ("subcarriers", "bandwidth_hz", "frequencies_hz"):
                raise InputError(f"scenario.{key} cannot change the frequencies_hz of the file {name}")


def _parsed(values: dict[str, Any]) -> Scenario:
    parsed = {
        "carrier_hz": parse_carrier(values["carrier_hz"], "scenario.carrier_hz"),
        "ris_shape": parse_shape(values["ris_shape"], "scenario.ris_shape"),
        "bs_shape": None if values["bs_shape"] is None else parse_shape(values["bs_shape"], "scenario.bs_shape"),
        "served_users": 1 if values["served_users"] is None else values["served_users"],
    }
    return build(Scenario, values | parsed, "scenario.")


def _of_file(scenario: Scenario, channels: ChannelSet, all_users: bool) -> Scenario:
    users = channels.users if all_users else scenario.served_users
    if users > channels.users:
        advice = "; scenario.channels_axis=users reads a lone axis as users" * (channels.users == 1)
        raise InputError(
            f"scenario.served_users is {users}, but {scenario.channels} has {channels.users} a case{advice}"
        )
    scenario = build(Scenario, asdict(scenario) | channels.geometry | {"served_users": users}, "scenario.")
    parse_bs_shape(scenario.bs_shape, scenario.antennas, "scenario.bs_shape")
    return scenario


def _band(listed: tuple[float, ...], carrier_hz: float) -> tuple[float, ...]:
    frequencies, notes = parse_frequencies(listed, carrier_hz, "scenario.frequencies_hz")
    for note in notes:
        logging.getLogger("hybridris").warning("note: %s", note)
    return tuple(frequencies.tolist())
