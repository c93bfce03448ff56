"""This module turns the columns of a table into one reading for each antenna and pattern."""

import numpy as np

from hybridris.checks import InputError, make_unknown_error
from hybridris.files.logs.columns import ROLES, find_role, split_words
from hybridris.files.logs.table import Table
from hybridris.types import Array

_NOT_RECEIVED = {"tx", "transmit", "noise", "snr", "sinr", "gain", "std", "var", "min", "max"}
_UNITS = {"db", "dbm", "mw", "w", "lin", "linear"}
_CHOOSE = "Choose the columns of the readings with --y."


def find_columns(table: Table, names: str) -> list[int]:
    """Return the columns that --y gives by their headers, or by their numbers from 1."""
    columns = []
    for name in (name.strip() for name in names.split(",")):
        found = [column for column, number in enumerate(table.columns) if name == str(number)]
        found = found or [column for column, own in enumerate(table.header) if own and own.lower() == name.lower()]
        if not found:
            choices = [own or number for own, number in zip(table.header, table.columns, strict=True)]
            raise make_unknown_error(f"column of {table.path}", name, choices[-20:])
        if len(found) > 1 or found[0] in columns:
            raise InputError(f"The column {name!r} of {table.path} occurs twice. Give each number once in --y.")
        columns += found
    return columns


def read_readings(table: Table, is_power: bool, is_chosen: bool, notes: list[str]) -> Array:
    """Return the readings, (M, T), from the columns that may hold them. If ``is_chosen``, --y gave these columns."""
    columns = list(range(len(table.header)))
    if not columns:
        raise InputError(f"{table.path} has no column of numbers that could be readings. {_CHOOSE}")
    if is_power:
        values, used = _read_powers(table, is_chosen), columns
    else:
        values, used = _read_complex(table, is_chosen, notes)
    if unused := [column for column in columns if column not in used]:
        if is_chosen or not all(table.header[column] for column in unused):
            raise InputError(
                f"Only some readings are complex, and not those in {table.describe_columns(unused)}. {_CHOOSE}"
            )
        notes.append(f"The numbers in {table.describe_columns(unused)} are ignored.")
    antennas = f"{len(values)} antennas" if len(values) > 1 else "one antenna"
    notes.append(f"The readings of {antennas} are taken from {table.describe_columns(used)}, {table.describe_rows()}.")
    return values


def _read_powers(table: Table, is_chosen: bool) -> Array:
    roles, words = [find_role(name) for name in table.header], [{*split_words(name)} for name in table.header]
    where = table.describe_columns(list(range(len(roles))))
    is_alike = all(own & _UNITS == words[0] & _UNITS and not own & _NOT_RECEIVED for own in words)
    is_clear = is_chosen or len(roles) == 1 or (is_alike and {*roles} == {"power"})
    if table.values.imag.any() or {"re", "im"} <= {*roles}:
        raise InputError(f"The readings in {where} are complex. Leave out --power, or choose a power with --y.")
    if not is_clear or (not is_chosen and roles[0] in ("re", "im", "phase")):
        raise InputError(f"The headers do not show that only received powers are in {where}. {_CHOOSE}")
    return table.require_numbers().real.T


def _read_complex(table: Table, is_chosen: bool, notes: list[str]) -> tuple[Array, list[int]]:
    """Return the complex readings, (M, T), and the columns that they come from."""
    roles = [find_role(name) for name in table.header]
    columns = list(range(len(roles)))
    where = table.describe_columns(columns)
    if used := [column for column in columns if table.values[:, column].imag.any()]:
        return table.select(used).require_numbers().T, used
    if used := _pair_columns(table, ("re",), "im"):
        values = table.select(used).require_numbers().T
        return values[::2] + 1j * values[1::2], used
    if used := _pair_columns(table, ("magnitude", "power"), "phase"):
        values, names = table.select(used).require_numbers().T, table.select(used).header
        for row, name in enumerate(names):
            words = {word[:3] for word in split_words(name.replace("°", " deg"))}
            if row % 2 and len(words & {"deg", "rad"}) == 1:
                values[row] = np.deg2rad(values[row]) if "deg" in words else values[row]
            elif not row % 2 and words & {"db", "dbm"} and values[row].max() < 1000:
                values[row] = 10 ** (values[row] / 20)
            elif row % 2 or "lin" not in words or roles[used[row]] == "power" or values[row].min() < 0:
                raise InputError(
                    f"The unit of {table.describe_columns([used[row]])} is not clear. Name the magnitude mag_db or "
                    "mag_linear, and the phase phase_deg or phase_rad."
                )
        return values[::2] * np.exp(1j * values[1::2]), used
    values = table.require_numbers().T
    # A title that names the parts may be a header that does not line up with the columns.
    is_unnamed = not any(name.strip("0123456789") for name in table.header) and not find_role(table.title)
    if not any(roles) and len(roles) % 2 == 0 and (is_chosen or (is_unnamed and len(roles) == 2)):
        notes.append(f"The numbers in {where} are assumed to be a real part and then an imaginary part.")
        return values[::2] + 1j * values[1::2], columns
    raise InputError(
        f"The readings in {where} are real. If they are powers, give --power dBm or --power linear. If they are "
        "parts of complex numbers, give each column a header: re and im, or mag_db and phase_deg."
    )


def _pair_columns(table: Table, firsts: tuple[str, ...], second: str) -> list[int]:
    """Return the columns of the two parts in turns, such as re_1, im_1, re_2, im_2, or nothing if a part is absent."""
    roles, known = [find_role(name) for name in table.header], _UNITS.union(*ROLES.values())
    stems = [[word for word in split_words(name) if word not in known] for name in table.header]
    first = next((role for role in firsts if role in roles), None)
    leading, following = ([i for i, role in enumerate(roles) if role and role == own] for own in (first, second))
    if not leading or not following:
        return []
    if len(leading) == len(following) == 1:
        return leading + following
    pairs = list(zip(*(sorted(part, key=stems.__getitem__) for part in (leading, following)), strict=False))
    if len(leading) != len(following) or any(stems[one] != stems[other] for one, other in pairs):
        raise InputError(f"The headers of {table.describe_columns(leading + following)} do not form pairs. {_CHOOSE}")
    return [column for pair in sorted(pairs) for column in pair]
