"""This module collects the variables that ``hybridris estimate --out`` writes."""

from dataclasses import fields
from typing import Any

import numpy as np

from hybridris.estimators.result import Estimate, Paths
from hybridris.files.axes import Reading, remove_axes, rename_axis
from hybridris.files.observations import Blocks
from hybridris.types import Array


def collect_output(blocks: Blocks, results: list[Estimate], scores: dict[str, list[Any]]) -> dict[str, Any]:
    """Return the variables to write, by name. ``scores`` holds further values, such as the NMSE, for each block.

    ``G_hat`` and ``direct`` have their axes in the order that Y had in the file. If Y was a stack, the paths and the
    summaries have one row for each block.
    """
    rows = _collect_paths(results) | _collect_summaries(results) | {name: np.array(one) for name, one in scores.items()}
    if "blocks" not in blocks.axes:
        rows = {name: values[0] for name, values in rows.items()}
    return _collect_channels(blocks, results) | rows


def _collect_channels(blocks: Blocks, results: list[Estimate]) -> dict[str, Any]:
    stacks = ["blocks"]
    if "users" in blocks.axes:
        stacks.append("users")
    if blocks.frequencies_hz is not None:
        stacks.append("subcarriers")
    file_axes = rename_axis(blocks.axes, "pilots", "elements")
    channels = Reading(np.stack([result.channel for result in results]), (*stacks, "antennas", "elements"))
    arrays: dict[str, Any] = {"G_hat": channels.arrange(file_axes)}
    if any(result.direct is not None for result in results):
        directs = [0 * result.channel[..., 0] if result.direct is None else result.direct for result in results]
        arrays["direct"] = Reading(np.stack(directs), (*stacks, "antennas")).arrange(remove_axes(file_axes, "elements"))
    if blocks.frequencies_hz is not None:
        arrays["frequencies_hz"] = blocks.frequencies_hz
    if "users" in file_axes or "subcarriers" in file_axes:
        arrays["G_hat_axes"] = ",".join(file_axes)
    return arrays


def _collect_summaries(results: list[Estimate]) -> dict[str, Array]:
    rows = {
        "bs_cosines": _stack_padded([result.link.bs_cosines for result in results]),
        "noise_power": np.array([result.noise_power for result in results]),
    }
    if results[0].expected_nmse is not None:
        rows["expected_nmse"] = np.array([result.expected_nmse for result in results])
    if any(len(result.faulty_elements) for result in results):
        rows["faulty_elements"] = _stack_padded([result.faulty_elements for result in results])
    for name in dict.fromkeys(name for result in results for name in result.impairments):
        rows[f"found_{name}"] = np.array([result.impairments.get(name, np.nan) for result in results])
    return rows


def _collect_paths(results: list[Estimate]) -> dict[str, Array]:
    rows = {}
    for field in fields(Paths):
        values = [getattr(result.paths, field.name, None) for result in results]
        if any(isinstance(value, np.ndarray) for value in values):
            rows[field.name] = _stack_padded([np.zeros(0) if value is None else value for value in values])
    return rows


def _stack_padded(arrays: list[Array]) -> Array:
    """Stack arrays of different lengths. Shorter ones are padded with NaN, or with −1 if they hold indices."""
    longest = max(arrays, key=len)
    padding = -1 if longest.dtype.kind == "i" else np.nan
    rows = np.full((len(arrays), *longest.shape), padding, dtype=longest.dtype)
    for row, values in zip(rows, arrays, strict=True):
        if len(values):
            row[: len(values)] = values
    return rows
