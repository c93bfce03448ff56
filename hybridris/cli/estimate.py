"""``hybridris estimate``."""

import logging
import warnings
from argparse import Namespace
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from hybridris.analysis.nmse import decibels, nmse
from hybridris.channel.surface import Surface, parse_carrier, parse_shape
from hybridris.checks import InputError, Positive, build, convert
from hybridris.estimators import api
from hybridris.estimators.gridless.departures.registry import in_words
from hybridris.estimators.inputs import y_fastest
from hybridris.estimators.registry import find_method
from hybridris.estimators.result import Estimate, EstimationWarning
from hybridris.files.archive import Archive
from hybridris.files.link import load_link, save_link
from hybridris.files.observations import Blocks, read_blocks
from hybridris.files.writing import check_output, write_arrays

LISTED = 16  # BS angles; a link with clusters has dozens
log = logging.getLogger("hybridris")


def estimate(arguments: Namespace) -> int:
    options = _options(arguments.method, arguments.option)
    if arguments.plot is True:
        arguments.plot = (arguments.out or Path(arguments.file.name)).with_suffix(".png")
    _check_outputs(arguments)
    archive = Archive(arguments.file)
    geometry = _geometry(arguments, archive)
    surface = Surface(geometry["ris_shape"], geometry["carrier_hz"], geometry["spacing"])
    axis = {"first": 0, "last": -1}.get(arguments.block_axis)
    blocks = read_blocks(archive, (arguments.y, arguments.gamma, arguments.g), surface.elements, axis)
    for note in blocks.notes:
        log.info("note: %s", note)
    link, results, errors = load_link(arguments.link) if arguments.link else None, [], []
    for index, (received, training) in enumerate(zip(blocks.received, blocks.training, strict=True)):
        with warnings.catch_warnings(action="ignore", category=EstimationWarning):
            result = api.estimate(received, training, method=arguments.method, link=link, **geometry, **options)
        results.append(result)
        link = result.link if arguments.track else link
        errors += [nmse(result.channel, blocks.channels[index])] if blocks.channels else []
        _describe(result, errors[-1:], "" if blocks.axis is None else f"block {index + 1}: ")
    if len(errors) > 1:
        print(f"Mean NMSE: {decibels(float(np.mean(errors))):.2f} dB")
    _write(arguments, blocks, results, errors)
    if arguments.plot:
        from hybridris.report.inspection import draw_estimate

        order = y_fastest(surface.shape) if arguments.element_order == "z" else slice(None)
        shown = replace(results[0], channel=results[0].channel[:, order])
        draw_estimate(blocks.received[0], shown, surface, geometry["distance_m"][0], arguments.plot)
        print(f"Drew {'the first block in ' * (len(results) > 1)}{arguments.plot}")
    return 0


def _options(method: str, words: list[str]) -> dict[str, Any]:
    options = {}
    for word in words:
        key, equals, value = word.partition("=")
        try:
            options[key] = yaml.safe_load(value)
        except yaml.YAMLError:
            equals = ""
        if not equals:
            raise InputError(f"--option takes key=value, such as kappa=10, not {word!r}")
    build(find_method(method).options, options)
    return options


def _check_outputs(arguments: Namespace) -> None:
    """A saved link may replace the one it started from, but nothing else that is read may be written."""
    taken = {arguments.file.resolve(): "the input file"}
    for flag, path in (("--save-link", arguments.save_link), ("--link", arguments.link), ("--out", arguments.out)):
        if path is not None and flag != "--link":
            check_output(path)
            if path.resolve() in taken:
                raise InputError(f"{flag} {path} would overwrite {taken[path.resolve()]}")
        if path is not None:
            taken.setdefault(path.resolve(), f"the file of {flag}")
    if arguments.plot:
        check_output(arguments.plot, (".png", ".pdf"))


def _geometry(arguments: Namespace, archive: Archive) -> dict[str, Any]:
    """From the flags, and otherwise from the file."""
    spacing = arguments.spacing or np.squeeze(archive.get("spacing", 0.5))
    distances = arguments.distance or np.ravel(archive.get("distance_m", (5, 10)))
    return {
        "carrier_hz": parse_carrier(arguments.carrier or archive.read("carrier_hz", "; give it with --carrier")),
        "ris_shape": parse_shape(arguments.shape or archive.read("ris_shape", "; give it with --shape")),
        "bs_shape": arguments.bs_shape or archive.get("bs_shape"),
        "spacing": convert(spacing, Positive, "spacing"),
        "distance_m": convert(distances, tuple[Positive, Positive], "distance_m"),
        "element_order": arguments.element_order,
    }


def _describe(result: Estimate, errors: list[float], prefix: str) -> None:
    cosines = result.link.bs_cosines
    if cosines.ndim > 1:
        title, angles = "BS directions, cosines along y and z", [f"({y:.4f}, {z:.4f})" for y, z in cosines]
    else:
        title, angles = (
            "BS angles, cos φ",
            [f"{one:.4f} ({np.degrees(np.arccos(np.clip(one, -1, 1))):.1f}°)" for one in cosines],
        )
    more = f", and {len(angles) - LISTED} more" if len(angles) > LISTED else ""
    print(f"{prefix}{title}: {', '.join(angles[:LISTED]) or 'none'}{more}")
    if result.paths is not None:
        print(f"{prefix}Paths: {len(result.paths.bs_gains)} RIS-BS, {len(result.paths.user_gains)} user")
        for phrase in in_words(result.departures) or ["nothing beyond point paths"] * bool(len(result.paths.bs_gains)):
            print(f"{prefix}Found: {phrase}")
    for error in errors:
        print(f"{prefix}NMSE: {decibels(error):.2f} dB")
    for doubt in result.warnings:
        log.warning("warning: %s%s", prefix, doubt)


def _write(arguments: Namespace, blocks: Blocks, results: list[Estimate], errors: list[float]) -> None:
    if arguments.out:
        longest = max((result.link.bs_cosines for result in results), key=len)
        cosines = np.full((len(results), *longest.shape), np.nan)
        for row, result in zip(cosines, results, strict=True):
            row[: len(result.link.bs_cosines)] = result.link.bs_cosines
        noise = np.array([result.noise_power for result in results])
        arrays: dict[str, Any] = {"bs_cosines": cosines, "noise_power": noise} | (
            {"nmse": np.array(errors)} if errors else {}
        )
        for name in dict.fromkeys(name for result in results for name in result.departures):
            arrays[f"found_{name}"] = np.array([result.departures.get(name, np.nan) for result in results])
        if any(result.direct is not None for result in results):
            directs = [0 * one.channel[:, 0] if one.direct is None else one.direct for one in results]
            arrays["direct"] = np.stack(directs, blocks.axis or 0)
        if blocks.axis is None:
            paths = asdict(results[0].paths) if results[0].paths else {}
            paths.pop("relative", None)
            arrays = {"G_hat": results[0].channel} | paths | {name: values[0] for name, values in arrays.items()}
        else:
            arrays["G_hat"] = np.stack([result.channel for result in results], blocks.axis)
        write_arrays(arguments.out, arrays)
        print(f"Wrote G_hat to {arguments.out}")
    if arguments.save_link:
        save_link(results[-1].link, arguments.save_link)
        print(f"Wrote the link to {arguments.save_link}")
