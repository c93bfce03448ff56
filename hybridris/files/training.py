"""This module reads the user's own training patterns for a sweep, from an array, a file of arrays or a table."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hybridris.channel.scenario import Scenario
from hybridris.checks import InputError
from hybridris.estimators.inputs import parse_array
from hybridris.files.archive import Archive, require_variable
from hybridris.testbed.hardware import Hardware, describe_undeclared_states
from hybridris.types import Array


def read_training(path: Path, scenario: Scenario, variable: str | None = None) -> tuple[Array, list[str]]:
    """Return the patterns in a file as ``arrange_training`` does. The variable is Gamma, or else the only one."""
    from hybridris.files import logs  # here, since it imports pandas, which a worker does not need

    if not path.is_dir() and logs.is_log(path):
        hardware = _make_hardware(scenario)
        values, notes = logs.read_patterns(path, hardware.pattern_shapes, hardware.element_order)
        cases, more_notes = arrange_training(values.T, scenario, str(path))
        return cases, notes + more_notes
    if path.suffix.lower() == ".npy":
        return arrange_training(_read_npy(path), scenario, str(path))
    archive = Archive(path)
    name = variable or (archive.names[0] if len(archive.names) == 1 else "Gamma")
    key = require_variable(archive, name, [], "Name the patterns with scenario.training.variable=NAME.")
    return arrange_training(archive.read(key), scenario, f"{key} in {path}", archive.from_matlab)


def _read_npy(path: Path) -> Array:
    try:
        # The file is mapped first, so that a damaged header cannot claim more memory than the file holds.
        return np.array(np.lib.format.open_memmap(path, mode="r"))
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except Exception:  # NumPy raises many types of error for a bad header
        raise InputError(f"{path} is damaged, or holds no array of numbers. Save one with numpy.save.") from None


def _make_hardware(scenario: Scenario) -> Hardware:
    return Hardware(scenario.ris_shape, scenario.group_shape, scenario.parsed_states, scenario.element_order or "y")


def arrange_training(value: Any, scenario: Scenario, name: str, from_matlab: bool = False) -> tuple[Array, list[str]]:
    """Return reflection coefficients of shape (cases, L, T) for the L control lines, and notes.

    ``value`` is N × T, with one row for each element or for each group. It may also be transposed, T × rows × columns,
    or a stack of N × T matrices, which the trials use in turn. With ``scenario.states``, it holds their indices or
    phases, or else coefficients that are rounded to them.
    """
    array, hardware, notes = parse_array(value, name, may_be_zero=True), _make_hardware(scenario), []
    widths = [shape[0] * shape[1] for shape in hardware.pattern_shapes]
    if array.ndim == 2 and len(array) not in widths and array.shape[1] in widths:
        array, notes = array.T, [f"{name} has shape {array.shape}, so it is read as pilots × elements."]
    if array.ndim == 3 and array.shape[0 if from_matlab else 1] in widths:
        cases = np.moveaxis(array, -1, 0) if from_matlab else array
        notes.append(f"{name} is read as {len(cases)} trainings of {cases.shape[2]} pilots, which trials use in turn.")
        hardware = hardware.flatten(cases[0], cases.shape[2:])[0]
    else:
        hardware, flat, notes_on_form = hardware.flatten(
            array, array.shape[-1:] if array.ndim < 3 else array.shape[::2]
        )
        cases, notes = flat[None], notes + notes_on_form
    if cases.ndim != 3 or cases.shape[1] not in widths:
        raise InputError(
            f"{name} has shape {array.shape}, but the training must be {' or '.join(map(str, widths))} elements × "
            "pilots. Check it against scenario.ris_shape."
        )
    states = hardware.states
    is_coded = np.isin(cases, range(len(states))).all() if isinstance(states, tuple) else not np.iscomplexobj(cases)
    if states is None:
        notes += describe_undeclared_states(cases, "scenario.states={!r}")
    elif not is_coded:
        notes.append(f"{name} is read as reflection coefficients, and each is rounded to the nearest state.")
        peak = np.abs(states).max() if isinstance(states, tuple) else 1.0
        cases, hardware = cases * peak / np.abs(cases).max(), replace(hardware, states=None)
    lines = hardware.select_lines(hardware.make_training(cases))
    if not lines.any(axis=(1, 2)).all():
        raise InputError(f"{name} is all zeros.")
    return lines, notes
