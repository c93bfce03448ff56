"""``hybridris estimate``.

The geometry of ``hybridris estimate``.

What ``hybridris estimate`` prints of one block.
"""

import logging
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from hybridris.analysis.metrics import decibels, nmse
from hybridris.channel.geometry import Surface, parse_bs_shape, parse_carrier, parse_shape
from hybridris.channel.scenario import Scenario
from hybridris.checks import InputError, Positive, build, convert, unknown
from hybridris.estimators import api
from hybridris.estimators.gridless.conjugation import conjugate_fits
from hybridris.estimators.gridless.effects import describe_sizes
from hybridris.estimators.inputs import y_fastest
from hybridris.estimators.memory import COMPLEX
from hybridris.estimators.observation import Observation
from hybridris.estimators.registry import find_method
from hybridris.estimators.result import Estimate, EstimationWarning, Paths
from hybridris.files.archive import Archive
from hybridris.files.estimates import estimate_arrays
from hybridris.files.geometry import Geometry, read_geometry
from hybridris.files.link import load_link, save_link
from hybridris.files.observations import GAMMA_NOTE, Blocks, Request, read_blocks
from hybridris.files.paths import check_inputs_kept, same_file
from hybridris.files.writing import check_output, is_mat, write_arrays
from hybridris.harness.config.yaml_files import parse_yaml
from hybridris.machine import one_thread, require_memory
from hybridris.types import IndexArray, RealArray

FLAGS: dict[str, tuple[str, Callable[[Any, str], Any]]] = {
    "carrier_hz": ("--carrier", parse_carrier),
    "ris_shape": ("--shape", parse_shape),
    "bs_shape": ("--bs-shape", parse_shape),
    "spacing": ("--spacing", lambda value, name: convert(value, Positive, name)),
    "distance_m": ("--distance", lambda value, name: convert(value, tuple[Positive, Positive], name)),
}
DEFAULTS = {"spacing": 0.5, "distance_m": (5.0, 10.0)}


def geometry_of(arguments: Namespace, archive: Archive, request: Request) -> Geometry:
    """From the flags, and otherwise from the file."""
    given = Geometry()
    for name, (flag, parse) in FLAGS.items():
        if value := getattr(arguments, flag.removeprefix("--").replace("-", "_")):
            given = given.with_value(name, parse(value, name), flag)
    wanted = FLAGS.keys() - given.values.keys()
    found = read_geometry(archive, request.anchors, wanted, given.values.get("carrier_hz", Scenario.carrier_hz))
    for name in ("carrier_hz", "ris_shape"):
        if name in wanted and name not in found.values:
            archive.require(name, f"; give it with {FLAGS[name][0]}")
    values = DEFAULTS | found.values | given.values
    sources = dict.fromkeys(DEFAULTS, "default") | found.sources | given.sources
    return Geometry({name: values[name] for name in FLAGS if name in values}, sources, found.notes)


LISTED = 16  # BS angles, delays or users; a link with clusters has dozens of paths
DELAYS_OF_USERS = 8  # each takes a line


def describe(result: Estimate, users: int | None, errors: list[float]) -> Iterator[str]:
    """``users`` is None without that axis. ``errors`` holds the NMSE of each user, if the truth is known."""
    yield _angles(result.link.bs_cosines)
    if (paths := result.paths) is not None:
        yield _counts(paths, users)
        yield from _delays(paths, users)
        for phrase in describe_sizes(result.departures) or ["nothing beyond point paths"] * bool(len(paths.bs_gains)):
            yield f"Found: {phrase}"
    if len(errors) > 1:
        yield f"NMSE of each user, in dB: {_some([f'{decibels(error):.1f}' for error in errors])}"
    if errors:
        yield f"NMSE: {decibels(float(np.mean(errors))):.2f} dB" + ", the mean over users" * (len(errors) > 1)


def _some(words: list[str]) -> str:
    more = f", and {len(words) - LISTED} more" if len(words) > LISTED else ""
    return f"{', '.join(words[:LISTED]) or 'none'}{more}"


def _angles(cosines: RealArray) -> str:
    if cosines.ndim > 1:
        return f"BS directions, cosines along y and z: {_some([f'({y:.4f}, {z:.4f})' for y, z in cosines])}"
    degrees = np.degrees(np.arccos(np.clip(cosines, -1, 1)))
    angles = [f"{cosine:.4f} ({angle:.1f}°)" for cosine, angle in zip(cosines, degrees, strict=True)]
    return f"BS angles, cos φ: {_some(angles)}"


def _counts(paths: Paths, users: int | None) -> str:
    if users is None or paths.user_index is None:
        return f"Paths: {len(paths.bs_gains)} RIS-BS, {len(paths.user_gains)} user"
    counts = np.bincount(paths.user_index, minlength=users)
    return f"Paths: {len(paths.bs_gains)} RIS-BS; of each user {_some([str(count) for count in counts])}"


def _delays(paths: Paths, users: int | None) -> Iterator[str]:
    if paths.bs_delays_s is None or paths.user_delays_s is None:
        return
    yield f"RIS-BS delays, in ns from the strongest: {_nanoseconds(paths.bs_delays_s)}"
    if users is None or paths.user_index is None:
        yield f"User delays, in ns: {_nanoseconds(paths.user_delays_s)}"
        return
    for user in range(min(users, DELAYS_OF_USERS)):
        yield f"Delays of user {user + 1}, in ns: {_nanoseconds(paths.user_delays_s[paths.user_index == user])}"
    if users > DELAYS_OF_USERS:
        yield f"Delays of the other {users - DELAYS_OF_USERS} users: see --out"


def _nanoseconds(delays_s: RealArray) -> str:
    return _some([f"{delay * 1e9:z.3f}" for delay in delays_s])


MAT_BYTES = 2**32  # of one variable in a MAT v5 file
log = logging.getLogger("hybridris")


def estimate(arguments: Namespace) -> int:
    options = _options(arguments.method, arguments.option)
    if arguments.plot is True:
        arguments.plot = (arguments.out or Path(arguments.file.name)).with_suffix(".png")
    _check_outputs(arguments)
    archive = Archive(arguments.file)
    request = _request(arguments).in_file(archive)
    found = geometry_of(arguments, archive, request)
    geometry: dict[str, Any] = {"bs_shape": None, "element_order": arguments.element_order} | found.values
    surface = Surface(geometry["ris_shape"], geometry["carrier_hz"], geometry["spacing"])
    blocks = read_blocks(archive, request, surface)
    _check_size(blocks, surface, arguments.out)
    if geometry["bs_shape"] or "users" in blocks.axes:  # with users the axes are settled, so their order is no doubt
        geometry["bs_shape"] = parse_bs_shape(geometry["bs_shape"], blocks.received[0].shape[-2])
    blocks = _with_gamma_settled(blocks, geometry)
    print(f"Geometry: {found.in_words()}")
    for note in (*found.notes, *blocks.notes):
        log.info("note: %s", note)
    results, errors = _each_block(arguments, blocks, geometry | options)
    if len(errors) > 1:
        print(f"Mean NMSE: {decibels(float(np.mean(errors))):.2f} dB")
    if arguments.out:
        write_arrays(arguments.out, estimate_arrays(blocks, results, errors))
        print(f"Wrote G_hat to {arguments.out}")
    if arguments.save_link:
        save_link(results[-1].link, arguments.save_link)
        print(f"Wrote the link to {arguments.save_link}")
    if arguments.plot:
        _draw(arguments.plot, blocks, results[0], geometry)
    return 0


def _with_gamma_settled(blocks: Blocks, geometry: dict[str, Any]) -> Blocks:
    if blocks.is_gamma_settled or not any(map(np.iscomplexobj, blocks.training)):
        return blocks
    with one_thread():
        if not conjugate_fits(_observation(blocks, blocks.clearest, geometry)):
            return blocks
    return replace(blocks.conjugated(["gamma"]), notes=[*blocks.notes, GAMMA_NOTE.format("a few paths")])


def _each_block(arguments: Namespace, blocks: Blocks, settings: dict[str, Any]) -> tuple[list[Estimate], list[float]]:
    """The estimates, each printed as it comes, and their NMSE if the truth is known."""
    link, results, errors = load_link(arguments.link) if arguments.link else None, [], []
    settings = settings | {"method": arguments.method, "frequencies_hz": blocks.frequencies_hz}
    users = len(blocks.received[0]) if "users" in blocks.axes else None
    for index, (received, training) in enumerate(zip(blocks.received, blocks.training, strict=True)):
        with warnings.catch_warnings(action="ignore", category=EstimationWarning):
            result = api.estimate(received, training, link=link, **settings)
        results.append(result)
        link = result.link if arguments.track else link
        own = _errors(result, blocks, index)
        errors += [float(np.mean(own))] if own else []
        prefix = f"block {index + 1}: " * ("blocks" in blocks.axes)
        for line in describe(result, users, own):
            print(prefix + line)
        if result.trace is not None:
            print(result.trace)
        for doubt in result.warnings:
            if doubt not in blocks.notes:
                log.warning("warning: %s%s", prefix, doubt)
    return results, errors


def _errors(result: Estimate, blocks: Blocks, index: int) -> list[float]:
    """The NMSE of each user in one block."""
    if blocks.channels is None:
        return []
    if "users" not in blocks.axes:
        return [nmse(result.channel, blocks.channels[index])]
    return [nmse(*pair) for pair in zip(result.channel, blocks.channels[index], strict=True)]


def _request(arguments: Namespace) -> Request:
    return Request(
        received=arguments.y,
        training=arguments.gamma,
        channel=arguments.g,
        frequencies=arguments.frequencies,
        axes=arguments.axes,
        training_axes=arguments.gamma_axes,
        block_axis={"first": 0, "last": -1}.get(arguments.block_axis),
        conjugate=None if arguments.conjugate is None else _conjugates(arguments.conjugate),
    )


def _conjugates(text: str) -> frozenset[str]:
    names = frozenset(text.lower().replace(",", " ").split() or [text])
    for name in sorted(names - {"y", "gamma", "g", "none"}):
        raise unknown("variable in --conjugate", name, ("y", "gamma", "g", "none"))
    return names


def _check_size(blocks: Blocks, surface: Surface, out: Path | None) -> None:
    """Refuse estimates that could not be held or written, before any is made."""
    size = COMPLEX * len(blocks.received) * blocks.received[0][..., 0].size * surface.elements
    require_memory(size * (2 if out else 1), "G_hat", "the number of blocks, users or subcarriers in the file")
    if out and is_mat(out) and size >= MAT_BYTES:
        raise InputError(f"G_hat will take {size / 2**30:,.1f} GiB, and a .mat file holds 4 GiB a variable: use .npz")


def _options(method: str, words: list[str]) -> dict[str, Any]:
    options = {}
    for word in words:
        key, equals, value = word.partition("=")
        try:
            options[key] = parse_yaml(value, f"--option {key}")
        except yaml.YAMLError:
            equals = ""
        if not equals:
            raise InputError(f"--option takes key=value, such as kappa=10, not {word!r}")
    build(find_method(method).options, options)
    return options


def _check_outputs(arguments: Namespace) -> None:
    """A saved link may replace the one it started from, but nothing else that is read may be written."""
    for path in filter(None, (arguments.save_link, arguments.out)):
        check_output(path)
    if arguments.plot:
        check_output(arguments.plot, (".png", ".pdf"))
    check_inputs_kept([arguments.file], [arguments.save_link], "--save-link")
    for flag, path in (("--out", arguments.out), ("--plot", arguments.plot)):
        check_inputs_kept([arguments.file, arguments.link], [path], flag)
    if arguments.out and arguments.save_link and same_file(arguments.out, arguments.save_link):
        raise InputError(f"--out {arguments.out} would overwrite the file of --save-link")


def _element_order(geometry: dict[str, Any]) -> IndexArray | slice:
    return y_fastest(geometry["ris_shape"]) if geometry["element_order"] == "z" else slice(None)


def _observation(blocks: Blocks, index: int, geometry: dict[str, Any]) -> Observation:
    received = blocks.received[index]
    return Observation(
        received.astype(np.complex128, copy=False),
        blocks.training[index][..., _element_order(geometry), :],
        **{key: geometry[key] for key in ("carrier_hz", "ris_shape", "distance_m", "spacing")},
        bs_shape=parse_bs_shape(geometry["bs_shape"], received.shape[-2]),
        frequencies_hz=blocks.frequencies_hz,
    )


def _draw(path: Path, blocks: Blocks, result: Estimate, geometry: dict[str, Any]) -> None:
    from hybridris.report.inspection import draw_estimate

    channel = result.channel[..., _element_order(geometry)]
    draw_estimate(_observation(blocks, 0, geometry), replace(result, channel=channel), path)
    user = ["the first user"] * ("users" in blocks.axes and len(result.channel) > 1)
    shown = " of ".join(user + ["the first block"] * (len(blocks.received) > 1))
    print(f"Drew {shown}{' in ' * bool(shown)}{path}")
