"""The variables that ``hybridris estimate`` writes."""

from dataclasses import fields
from typing import Any

import numpy as np

from hybridris.estimators.result import Estimate, Paths
from hybridris.files.axes import renamed, to_file, without
from hybridris.files.observations import Blocks
from hybridris.types import Array


def estimate_arrays(blocks: Blocks, results: list[Estimate], errors: list[float]) -> dict[str, Any]:
    """``G_hat`` and ``direct`` have their axes as Y had. All else has one row for each block of a stack."""
    rows = _path_rows(results) | _summary_rows(results, errors)
    if "blocks" not in blocks.axes:
        rows = {name: values[0] for name, values in rows.items()}
    return _channels(blocks, results) | rows


def _channels(blocks: Blocks, results: list[Estimate]) -> dict[str, Any]:
    users, subcarriers = "users" in blocks.axes, blocks.frequencies_hz is not None
    has = ("blocks", *["users"] * users, *["subcarriers"] * subcarriers, "antennas", "elements")
    axes = renamed(blocks.axes, "pilots", "elements")
    arrays: dict[str, Any] = {"G_hat": to_file(np.stack([result.channel for result in results]), has, axes)}
    if any(result.direct is not None for result in results):
        directs = [0 * one.channel[..., 0] if one.direct is None else one.direct for one in results]
        arrays["direct"] = to_file(np.stack(directs), has[:-1], without(axes, "elements"))
    if subcarriers:
        arrays["frequencies_hz"] = blocks.frequencies_hz
    if users or "subcarriers" in axes:
        arrays["G_hat_axes"] = ",".join(axes)
    return arrays


def _summary_rows(results: list[Estimate], errors: list[float]) -> dict[str, Array]:
    rows = {
        "bs_cosines": _padded([result.link.bs_cosines for result in results]),
        "noise_power": np.array([result.noise_power for result in results]),
    }
    if errors:
        rows["nmse"] = np.array(errors)
    for name in dict.fromkeys(name for result in results for name in result.departures):
        rows[f"found_{name}"] = np.array([result.departures.get(name, np.nan) for result in results])
    return rows


def _path_rows(results: list[Estimate]) -> dict[str, Array]:
    rows = {}
    for field in fields(Paths):
        values = [getattr(result.paths, field.name, None) for result in results]
        if any(isinstance(one, np.ndarray) for one in values):
            rows[field.name] = _padded([np.zeros(0) if one is None else one for one in values])
    return rows


def _padded(values: list[Array]) -> Array:
    """One row for each, filled up to the longest with NaN, or with −1 if they are indices."""
    longest = max(values, key=len)
    rows = np.full((len(values), *longest.shape), -1 if longest.dtype.kind == "i" else np.nan, dtype=longest.dtype)
    for row, own in zip(rows, values, strict=True):
        if len(own):
            row[: len(own)] = own
    return rows
