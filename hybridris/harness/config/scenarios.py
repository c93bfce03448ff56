"""From the scenario keys of one point to a checked scenario, with its channel file."""

import logging
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, get_type_hints

from hybridris.channel.band import parse_frequencies
from hybridris.channel.geometry import parse_bs_shape, parse_carrier, parse_shape
from hybridris.channel.scenario import NAME_KEYS, Scenario
from hybridris.checks import InputError, convert, unknown
from hybridris.files.axes import Layout
from hybridris.files.channels import ChannelSet, Names, read_channels
from hybridris.harness.config.tree import same
from hybridris.harness.jobs import Job
from hybridris.harness.plugins.estimate_files import ESTIMATES

UNSET = {"served_users": None}  # one user, or all those of a channel file
FOLLOWING = ("subcarriers", "bandwidth_hz", "frequencies_hz", "served_users")  # keys that a swept file or list can set
_HINTS = get_type_hints(Scenario, include_extras=True)


@dataclass(frozen=True)
class Point:
    """One combination of the swept values."""

    values: dict[str, Any]
    scenario: Scenario
    channels: ChannelSet | None
    jobs: dict[str, Job]  # by method

    @property
    def computed(self) -> dict[str, Job]:
        """The cells whose estimates come from no file."""
        return {name: job for name, job in self.jobs.items() if job.spec.estimator != ESTIMATES}


class ScenarioResolver:
    """Reads each file, and gives each note, once for all the points of a plan."""

    def __init__(self, typed: frozenset[str]) -> None:
        self._typed = typed
        self._read = cache(read_channels)
        self._band = cache(_band)
        self._given: dict[str, Any] = {}  # at the latest point
        self._checked: dict[str, Any] = {}

    def resolve(self, values: dict[str, Any], swept: set[str]) -> tuple[Scenario, ChannelSet | None]:
        """``swept`` has the config keys that this point of the sweep sets."""
        if (listed := values["frequencies_hz"]) is not None:  # read once the carrier is known, which a file may set
            listed = convert(listed, tuple[float, ...], "scenario.frequencies_hz")
            values = values | {"frequencies_hz": None, "subcarriers": 1}
        scenario, channels = self._parsed(values), None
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

    def _parsed(self, values: dict[str, Any]) -> Scenario:
        """Only what differs from the latest point is checked again."""
        for key, value in values.items():
            if key not in self._given or (value is not self._given[key] and not same(value, self._given[key])):
                self._checked[key] = _checked(key, value)
        self._given = values
        return Scenario(**self._checked)

    def _check_unfixed(self, channels: ChannelSet, name: str, swept: set[str]) -> None:
        for key in channels.geometry:
            if f"scenario.{key}" in swept:
                raise InputError(f"sweep.{key} cannot change what the file {name} fixes")
            if f"scenario.{key}" in self._typed and key in ("subcarriers", "bandwidth_hz", "frequencies_hz"):
                raise InputError(f"scenario.{key} cannot change the frequencies_hz of the file {name}")


def _checked(key: str, value: Any) -> Any:
    name = f"scenario.{key}"
    if key not in _HINTS:
        raise unknown("key", name, [f"scenario.{one}" for one in _HINTS])
    if key == "carrier_hz":
        value = parse_carrier(value, name)
    elif key == "ris_shape" or (key == "bs_shape" and value is not None):
        value = parse_shape(value, name)
    elif key == "served_users" and value is None:
        value = 1
    return convert(value, _HINTS[key], name)


def _of_file(scenario: Scenario, channels: ChannelSet, all_users: bool) -> Scenario:
    users = channels.users if all_users else scenario.served_users
    if users > channels.users:
        advice = "; scenario.channels_axis=users reads a lone axis as users" * (channels.users == 1)
        raise InputError(
            f"scenario.served_users is {users}, but {scenario.channels} has {channels.users} a case{advice}"
        )
    fixed: dict[str, Any] = {
        key: convert(value, _HINTS[key], f"scenario.{key}") for key, value in channels.geometry.items()
    }
    scenario = replace(scenario, served_users=users, **fixed)
    parse_bs_shape(scenario.bs_shape, scenario.antennas, "scenario.bs_shape")
    return scenario


def _band(listed: tuple[float, ...], carrier_hz: float) -> tuple[float, ...]:
    frequencies, notes = parse_frequencies(listed, carrier_hz, "scenario.frequencies_hz")
    for note in notes:
        logging.getLogger("hybridris").warning("note: %s", note)
    return tuple(frequencies.tolist())
