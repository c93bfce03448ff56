"""This module turns the scenario keys of one point of a sweep into a checked scenario, and reads its channel file."""

import logging
from dataclasses import replace
from functools import cache
from typing import Any, get_type_hints

from hybridris.channel.band import parse_frequencies
from hybridris.channel.geometry import parse_bs_shape, parse_carrier, parse_group_shape, parse_shape, parse_spacing
from hybridris.channel.scenario import VARIABLE_NAME_KEYS, Scenario
from hybridris.channel.states import parse_power_unit
from hybridris.checks import InputError, convert, make_unknown_error
from hybridris.files.axes import Layout
from hybridris.files.channels import ChannelSet, VariableNames, read_channels
from hybridris.harness.config.sweep import SCENARIO_KEYS
from hybridris.harness.config.tree import is_same

BAND_KEYS = ("subcarriers", "bandwidth_hz", "frequencies_hz")
_HINTS = get_type_hints(Scenario, include_extras=True)
_TAUGHT_NAMES = {key: alias for alias, key in Scenario.ALIASES.items()}


class ScenarioResolver:
    """A ScenarioResolver builds the scenarios of one plan. It reads each file, and logs each note, only once."""

    def __init__(self, overridden: frozenset[str]) -> None:
        self._overridden = overridden  # the keys that the command line set
        self._read_channels = cache(read_channels)
        self._parse_band = cache(_parse_band)
        self._given: dict[str, Any] = {}  # at the previous point
        self._checked: dict[str, Any] = {}

    def resolve(self, values: dict[str, Any], swept: set[str]) -> tuple[Scenario, ChannelSet | None]:
        """Return the scenario of ``values`` and its channels. ``swept`` has the config keys that this point sets."""
        frequencies = values["frequencies_hz"]
        if frequencies is not None:  # they are parsed last, since they need the carrier, which a file may set
            frequencies = convert(frequencies, tuple[float, ...], "scenario.frequencies_hz")
            values = values | {"frequencies_hz": None, "subcarriers": 1}
        scenario = self._build(values)
        channels = None
        if scenario.channels is not None:
            layout = _make_layout(scenario, frequencies)
            names = VariableNames(*(getattr(scenario, key) for key in VARIABLE_NAME_KEYS))
            channels = self._read_channels(scenario.channels, scenario.ris_shape, scenario.carrier_hz, layout, names)
            self._check_against_file(channels, scenario.channels, swept)
            scenario = _apply_file(scenario, channels, all_users=values["served_users"] is None)
        if frequencies is not None and scenario.frequencies_hz is None:
            for key in ("scenario.bandwidth_hz", "scenario.subcarriers"):
                if key in self._overridden or key in swept:
                    raise InputError(f"scenario.frequencies_hz takes the place of {key}. Give only one of them.")
            band = self._parse_band(frequencies, scenario.carrier_hz)
            scenario = replace(scenario, frequencies_hz=band, subcarriers=len(band), bandwidth_hz=None)
        return scenario, channels

    def _build(self, values: dict[str, Any]) -> Scenario:
        """Make a scenario from ``values``. Only those that differ from the previous point are checked again."""
        for key, value in values.items():
            if key != "spacing" and (
                key not in self._given or (value is not self._given[key] and not is_same(value, self._given[key]))
            ):
                self._checked[key] = _convert_value(key, value)
        self._given = values
        # A spacing may be a length, and then it changes with the carrier.
        spacing = parse_spacing(values["spacing"], self._checked["carrier_hz"], "scenario.spacing")
        return Scenario(**self._checked, spacing=spacing)

    def _check_against_file(self, channels: ChannelSet, file: str, swept: set[str]) -> None:
        """Check that neither the sweep nor the command line tries to change what the channel file fixes."""
        for key in channels.geometry:
            if f"scenario.{key}" in swept:
                raise InputError(f"sweep.{key} cannot change a value that the file {file} fixes. Remove that axis.")
            if f"scenario.{key}" in self._overridden and key in BAND_KEYS:
                raise InputError(f"scenario.{key} cannot change the frequencies_hz of the file {file}. Leave it out.")


def _convert_value(key: str, value: Any) -> Any:
    name = f"scenario.{_TAUGHT_NAMES.get(key, key)}"
    if key not in SCENARIO_KEYS:
        raise make_unknown_error("key", name, [f"scenario.{known}" for known in SCENARIO_KEYS])
    if key == "carrier_hz":
        value = parse_carrier(value, name)
    elif key == "ris_shape" or (key == "bs_shape" and value is not None):
        value = parse_shape(value, name)
    elif key == "group_shape":
        value = parse_shape(1 if value is None else value, name)
    elif key == "power":
        value = parse_power_unit("linear" if value is True else value or None, name)
    elif key == "served_users" and value is None:
        value = 1
    return convert(value, _HINTS[key], name)


def _make_layout(scenario: Scenario, frequencies: tuple[float, ...] | None) -> Layout:
    """Collect what the config says about the axes of its channel file."""
    subcarriers = None
    if frequencies:
        subcarriers = len(frequencies)
    elif scenario.wideband:
        subcarriers = scenario.subcarriers
    choices = scenario.channels_order, scenario.channels_axis, scenario.channels_transposed, scenario.element_order
    return Layout(subcarriers, *choices)


def _apply_file(scenario: Scenario, channels: ChannelSet, all_users: bool) -> Scenario:
    """Return ``scenario`` with the geometry of its channel file. With ``all_users``, it serves every user there."""
    users = channels.users if all_users else scenario.served_users
    if users > channels.users:
        message = f"scenario.served_users is {users}, but {scenario.channels} has only {channels.users} in each case."
        if channels.users == 1:
            message += " If its only extra axis counts the users, set scenario.channels_axis=users."
        raise InputError(message)
    fixed: dict[str, Any] = {
        key: convert(value, _HINTS[key], f"scenario.{key}") for key, value in channels.geometry.items()
    }
    scenario = replace(scenario, served_users=users, **fixed)
    parse_bs_shape(scenario.bs_shape, scenario.antennas, "scenario.bs_shape")  # refuses a shape that does not fit
    parse_group_shape(scenario.group_shape, scenario.ris_shape, "scenario.group_shape")
    return scenario


def _parse_band(given: tuple[float, ...], carrier_hz: float) -> tuple[float, ...]:
    """Return the frequencies as absolute values in Hz, and log each guess that this took."""
    frequencies, notes = parse_frequencies(given, carrier_hz, "scenario.frequencies_hz")
    for note in notes:
        logging.getLogger("hybridris").warning("note: %s", note)
    return tuple(frequencies.tolist())
