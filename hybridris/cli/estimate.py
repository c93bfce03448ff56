"""This module runs ``hybridris estimate``: it reads a user's file, estimates each block, and reports the results."""

import logging
import warnings
from argparse import Namespace
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import yaml

from hybridris.analysis.metrics import nmse, to_decibels
from hybridris.channel.geometry import Surface, parse_bs_shape, parse_carrier, parse_shape, parse_spacing
from hybridris.channel.scenario import Scenario
from hybridris.checks import Between, InputError, Positive, build, convert, make_unknown_error
from hybridris.estimators import api
from hybridris.estimators.gridless.conjugation import fits_conjugate_better
from hybridris.estimators.gridless.effects import describe_sizes
from hybridris.estimators.hold_out import cross_validate
from hybridris.estimators.inputs import make_y_fastest_order
from hybridris.estimators.memory import COMPLEX_BYTES
from hybridris.estimators.observation import Observation
from hybridris.estimators.registry import find_method
from hybridris.estimators.result import Estimate, EstimationWarning, Paths
from hybridris.files.archive import Archive
from hybridris.files.conventions import GAMMA_NOTE, find_clearest_block, match_truth
from hybridris.files.estimates import collect_output
from hybridris.files.geometry import Geometry, Parser, read_geometry
from hybridris.files.link import load_link, save_link
from hybridris.files.observations import Blocks, Request, read_blocks
from hybridris.files.paths import check_inputs_not_overwritten, is_same_file
from hybridris.files.writing import check_output, is_mat, write_arrays
from hybridris.harness.config.yaml_files import parse_yaml
from hybridris.machine import limit_to_one_thread, require_memory
from hybridris.types import Array, IndexArray, RealArray

log = logging.getLogger("hybridris")

_GEOMETRY_FLAGS: dict[str, tuple[str, Parser]] = {
    "carrier_hz": ("--carrier", parse_carrier),
    "ris_shape": ("--shape", parse_shape),
    "bs_shape": ("--bs-shape", parse_shape),
    "spacing": ("--spacing", lambda value, name: value),  # a length needs the carrier, so it is parsed last
    "distance_m": ("--distance", lambda value, name: convert(value, tuple[Positive, Positive], name)),
}
_GEOMETRY_DEFAULTS: dict[str, Any] = {"spacing": 0.5, "distance_m": (5.0, 10.0)}  # as in hybridris.estimate
_CONJUGATE_CHOICES = ("y", "gamma", "g", "none")
_HeldShare = Annotated[float, Between(0.001, 0.5)]
_MAX_MAT_BYTES = 2**32  # of one variable in a MAT v5 file
_MAX_LISTED = 16  # BS angles, delays or users on one line; a channel with clusters has dozens of paths
_MAX_USERS_WITH_DELAYS = 8  # the delays of each user take a line


def estimate(arguments: Namespace) -> int:
    """Run the command, and return its exit code."""
    options = _parse_options(arguments.method, arguments.option)
    if arguments.plot is True:  # the flag was given without a file name
        arguments.plot = (arguments.out or Path(arguments.file.name)).with_suffix(".png")
    _check_outputs(arguments)
    folds = None if arguments.hold_out is None else round(1 / convert(arguments.hold_out, _HeldShare, "--hold-out"))

    archive = Archive(arguments.file)
    request = _make_request(arguments).resolve_names(archive)
    found = _find_geometry(arguments, archive, request)
    geometry: dict[str, Any] = {"bs_shape": None, "element_order": arguments.element_order} | found.values
    surface = Surface(geometry["ris_shape"], geometry["carrier_hz"], geometry["spacing"])
    blocks = match_truth(read_blocks(archive, request, surface), archive, request)
    _check_output_size(blocks, surface, arguments.out)
    # With users the axes are known, and an explicit bs_shape keeps the estimator from doubting their order.
    if geometry["bs_shape"] or "users" in blocks.axes:
        geometry["bs_shape"] = parse_bs_shape(geometry["bs_shape"], blocks.received[0].shape[-2])
    blocks = _fix_conjugated_training(blocks, geometry)
    print(f"Geometry: {found.describe()}")
    for note in (*found.notes, *blocks.notes):
        log.info("note: %s", note)

    results, scores = _estimate_blocks(arguments, blocks, geometry | options, folds)
    if len(results) > 1 and "nmse" in scores:
        print(f"Mean NMSE: {to_decibels(float(np.mean(scores['nmse']))):.2f} dB")
    if arguments.out:
        write_arrays(arguments.out, collect_output(blocks, results, scores))
        print(f"Wrote G_hat to {arguments.out}")
    if arguments.save_link:
        save_link(results[-1].link, arguments.save_link)
        print(f"Wrote the link to {arguments.save_link}")
    if arguments.plot:
        _draw_first_block(arguments.plot, blocks, results[0], geometry)
    return 0


# The flags


def _parse_options(method: str, words: list[str]) -> dict[str, Any]:
    """Parse each ``--option key=value``, and check the options before any file is read."""
    options = {}
    for word in words:
        key, equals, value = word.partition("=")
        malformed = InputError(f"--option cannot read {word!r}. Give key=value, such as kappa=10.")
        if not equals:
            raise malformed
        try:
            options[key] = parse_yaml(value, f"--option {key}")
        except yaml.YAMLError:
            raise malformed from None
    build(find_method(method).options, options)
    return options


def _check_outputs(arguments: Namespace) -> None:
    """Check the names of the outputs. None may be an input, except that --save-link may replace the file of --link."""
    for path in filter(None, (arguments.save_link, arguments.out)):
        check_output(path)
    if arguments.plot:
        check_output(arguments.plot, (".png", ".pdf"))
    check_inputs_not_overwritten([arguments.file], [arguments.save_link], "--save-link")
    for flag, path in (("--out", arguments.out), ("--plot", arguments.plot)):
        check_inputs_not_overwritten([arguments.file, arguments.link], [path], flag)
    if arguments.out and arguments.save_link and is_same_file(arguments.out, arguments.save_link):
        raise InputError(f"--out {arguments.out} would overwrite the file of --save-link. Give them different names.")


def _make_request(arguments: Namespace) -> Request:
    return Request(
        received=arguments.y,
        training=arguments.gamma,
        channel=arguments.g,
        frequencies=arguments.frequencies,
        axes=arguments.axes,
        training_axes=arguments.gamma_axes,
        block_axis={"first": 0, "last": -1}.get(arguments.block_axis),
        conjugate=None if arguments.conjugate is None else _parse_conjugate(arguments.conjugate),
    )


def _parse_conjugate(text: str) -> frozenset[str]:
    names = frozenset(text.lower().replace(",", " ").split() or [text])
    if invalid := names.difference(_CONJUGATE_CHOICES):
        raise make_unknown_error("variable in --conjugate", min(invalid), _CONJUGATE_CHOICES)
    return names


def _find_geometry(arguments: Namespace, archive: Archive, request: Request) -> Geometry:
    """Take each setting from its flag, or else from the file, or else from the defaults."""
    given, flags = {}, {}
    for name, (flag, parse) in _GEOMETRY_FLAGS.items():
        if value := getattr(arguments, flag.removeprefix("--").replace("-", "_")):
            given[name], flags[name] = parse(value, name), flag
    wanted = _GEOMETRY_FLAGS.keys() - given.keys()
    stored = read_geometry(archive, request.anchors, wanted, given.get("carrier_hz", Scenario.carrier_hz))
    values = _GEOMETRY_DEFAULTS | stored.values | given
    for name in ("carrier_hz", "ris_shape"):
        if name not in values:
            archive.require(name, f"Give it with {_GEOMETRY_FLAGS[name][0]}.")
    values["spacing"] = parse_spacing(values["spacing"], values["carrier_hz"])
    sources = dict.fromkeys(_GEOMETRY_DEFAULTS, "default") | stored.sources | flags
    return Geometry({name: values[name] for name in _GEOMETRY_FLAGS if name in values}, sources, stored.notes)


# The estimates


def _check_output_size(blocks: Blocks, surface: Surface, out: Path | None) -> None:
    """Check that the estimates will fit in memory and in the output file, before any is made."""
    size = COMPLEX_BYTES * len(blocks.received) * blocks.received[0][..., 0].size * surface.elements
    require_memory(size * (2 if out else 1), "G_hat", "the number of blocks, users or subcarriers in the file")
    if out and is_mat(out) and size >= _MAX_MAT_BYTES:
        raise InputError(
            f"G_hat will take {size / 2**30:,.1f} GiB, but a variable in a .mat file can hold only 4 GiB. "
            "Write a .npz file instead."
        )


def _fix_conjugated_training(blocks: Blocks, geometry: dict[str, Any]) -> Blocks:
    """Conjugate a complex Γ if a few paths fit Y far better that way, unless the user or the true G has decided."""
    if blocks.is_conjugation_known or not any(map(np.iscomplexobj, blocks.training)):
        return blocks
    with limit_to_one_thread():
        if not fits_conjugate_better(_make_observation(blocks, find_clearest_block(blocks), geometry)):
            return blocks
    return replace(blocks.conjugate(["gamma"]), notes=[*blocks.notes, GAMMA_NOTE.format("a few paths")])


def _estimate_blocks(
    arguments: Namespace, blocks: Blocks, settings: dict[str, Any], folds: int | None
) -> tuple[list[Estimate], dict[str, list[float]]]:
    """Estimate and print each block in turn. Return the estimates, and their true and held-out errors where known."""
    link = load_link(arguments.link) if arguments.link else None
    settings = settings | {"method": arguments.method, "frequencies_hz": blocks.frequencies_hz}
    users = len(blocks.received[0]) if "users" in blocks.axes else None
    results, scores = [], defaultdict(list)
    for index, (received, training) in enumerate(zip(blocks.received, blocks.training, strict=True)):
        run: Callable[[Array, Array], Estimate] = partial(api.estimate, link=link, **settings)
        with warnings.catch_warnings(action="ignore", category=EstimationWarning):
            result = run(received, training)
            held_out = cross_validate(run, received, training, folds) if folds else None
        results.append(result)
        if arguments.track:
            link = result.link
        user_errors = _compute_user_errors(result, blocks, index)
        if user_errors:
            scores["nmse"].append(float(np.mean(user_errors)))
        prefix = f"block {index + 1}: " if "blocks" in blocks.axes else ""
        for line in _describe_estimate(result, users, user_errors):
            print(prefix + line)
        if held_out is not None:
            scores["hold_out_error"].append(held_out.method)
            scores["hold_out_ridge_error"].append(held_out.ridge)
            print(
                f"{prefix}Error on held-out pilots, where predicting their mean gives 0 dB: "
                f"{arguments.method} {to_decibels(held_out.method):z.1f} dB, "
                f"ridge regression {to_decibels(held_out.ridge):z.1f} dB"
            )
        if result.trace is not None:
            print(result.trace)
        for warning in result.warnings:
            if warning not in blocks.notes:
                log.warning("warning: %s%s", prefix, warning)
    return results, scores


def _compute_user_errors(result: Estimate, blocks: Blocks, index: int) -> list[float]:
    """Return the NMSE of each user in one block, or an empty list if the true G is not known."""
    if blocks.channels is None:
        return []
    if "users" not in blocks.axes:
        return [nmse(result.channel, blocks.channels[index])]
    return [nmse(*pair) for pair in zip(result.channel, blocks.channels[index], strict=True)]


def _make_observation(blocks: Blocks, index: int, geometry: dict[str, Any]) -> Observation:
    received = blocks.received[index]
    return Observation(
        received.astype(np.complex128, copy=False),
        blocks.training[index][..., _index_elements(geometry), :],
        **{key: geometry[key] for key in ("carrier_hz", "ris_shape", "distance_m", "spacing")},
        bs_shape=parse_bs_shape(geometry["bs_shape"], received.shape[-2]),
        frequencies_hz=blocks.frequencies_hz,
    )


def _index_elements(geometry: dict[str, Any]) -> IndexArray | slice:
    """Return the index along N that brings the file's elements into the estimators' order."""
    return make_y_fastest_order(geometry["ris_shape"]) if geometry["element_order"] == "z" else slice(None)


# The report


def _draw_first_block(path: Path, blocks: Blocks, result: Estimate, geometry: dict[str, Any]) -> None:
    from hybridris.report.inspection import draw_estimate  # matplotlib is slow to import

    channel = result.channel[..., _index_elements(geometry)]
    draw_estimate(_make_observation(blocks, 0, geometry), replace(result, channel=channel), path)
    parts = []
    if "users" in blocks.axes and len(result.channel) > 1:
        parts.append("the first user")
    if len(blocks.received) > 1:
        parts.append("the first block")
    print(f"Drew {' of '.join(parts)} in {path}" if parts else f"Drew {path}")


def _describe_estimate(result: Estimate, users: int | None, errors: list[float]) -> Iterator[str]:
    """Yield the lines to print for one block. ``users`` is None without that axis, and ``errors`` has their NMSE."""
    yield _describe_bs_angles(result.link.bs_cosines)
    if result.paths is not None:
        yield _describe_path_counts(result.paths, users)
        yield from _describe_delays(result.paths, users)
        impairments = describe_sizes(result.impairments)
        for impairment in impairments:
            yield f"Found: {impairment}"
        if not impairments and len(result.paths.bs_gains):
            yield "Found: nothing beyond point paths"
    if len(result.faulty_elements):
        yield f"Faulty elements, counted from 0: {_format_list([str(index) for index in result.faulty_elements])}"
    if result.expected_nmse is not None:
        yield f"Expected NMSE, from the pilots alone: {to_decibels(result.expected_nmse):z.1f} dB"
    if len(errors) == 1:
        yield f"NMSE: {to_decibels(errors[0]):.2f} dB"
    elif errors:
        yield f"NMSE of each user, in dB: {_format_list([f'{to_decibels(error):.1f}' for error in errors])}"
        yield f"NMSE: {to_decibels(float(np.mean(errors))):.2f} dB, the mean over users"


def _describe_bs_angles(cosines: RealArray) -> str:
    if cosines.ndim > 1:
        return f"BS directions, cosines along y and z: {_format_list([f'({y:.4f}, {z:.4f})' for y, z in cosines])}"
    degrees = np.degrees(np.arccos(np.clip(cosines, -1, 1)))
    angles = [f"{cosine:.4f} ({angle:.1f}°)" for cosine, angle in zip(cosines, degrees, strict=True)]
    return f"BS angles, cos φ: {_format_list(angles)}"


def _describe_path_counts(paths: Paths, users: int | None) -> str:
    if users is None or paths.user_index is None:
        return f"Paths: {len(paths.bs_gains)} RIS-BS, {len(paths.user_gains)} user"
    counts = np.bincount(paths.user_index, minlength=users)
    return f"Paths: {len(paths.bs_gains)} RIS-BS; of each user {_format_list([str(count) for count in counts])}"


def _describe_delays(paths: Paths, users: int | None) -> Iterator[str]:
    if paths.bs_delays_s is None or paths.user_delays_s is None:
        return
    yield f"RIS-BS delays, in ns from the strongest: {_format_delays(paths.bs_delays_s)}"
    if users is None or paths.user_index is None:
        yield f"User delays, in ns: {_format_delays(paths.user_delays_s)}"
        return
    for user in range(min(users, _MAX_USERS_WITH_DELAYS)):
        yield f"Delays of user {user + 1}, in ns: {_format_delays(paths.user_delays_s[paths.user_index == user])}"
    if users > _MAX_USERS_WITH_DELAYS:
        yield f"Delays of the other {users - _MAX_USERS_WITH_DELAYS} users: see --out"


def _format_delays(delays_s: RealArray) -> str:
    """Format delays in seconds as a list of nanoseconds."""
    return _format_list([f"{delay * 1e9:z.3f}" for delay in delays_s])


def _format_list(words: list[str]) -> str:
    """Join the first few words by commas, and count the rest."""
    if len(words) > _MAX_LISTED:
        return f"{', '.join(words[:_MAX_LISTED])}, and {len(words) - _MAX_LISTED} more"
    return ", ".join(words) or "none"
