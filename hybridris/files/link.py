"""This module saves and loads a `Link`, the RIS-BS prior that one estimate passes on to later blocks.

The file holds each field of the link as a named array, and the number of the format as ``link_format``.

Format 2 adds ``bs_shape``, ``labels`` and ``hardware``. The last two are names, joined by commas into one text, and
each name in ``hardware`` has an array ``hardware_NAME``. Format 3 adds ``band``, for a link that holds delays. Format 4
adds ``faulty_elements`` as a kind of hardware. In format 5, ``spacing`` may hold two values. Without these variables,
the defaults of the fields describe a link of format 1.
"""

import os
from dataclasses import asdict

import numpy as np

from hybridris.channel.geometry import parse_bs_shape, parse_carrier, parse_shape, parse_spacing
from hybridris.checks import Count, InputError, Positive, convert
from hybridris.estimators.gridless.output.link import FIRST_LABELS
from hybridris.estimators.result import Link
from hybridris.files.archive import Archive
from hybridris.files.paths import expand_user_path
from hybridris.files.writing import write_arrays

_LINK_FORMAT = 5


def save_link(link: Link, path: str | os.PathLike[str]) -> None:
    """Write the RIS-BS prior of an estimate to a file, so that it can be used with later blocks.

    Parameters
    ----------
    link
        The ``link`` attribute of an `Estimate`. `load_link` gives the shapes and units of what it holds.
    path
        The file to write. Its suffix, ``.npz`` or ``.mat``, chooses the format. A leading ``~`` is expanded, and
        missing folders are made. An existing file is replaced only when the new one is complete.

    Returns
    -------
    None

    Raises
    ------
    ValueError
        If ``link`` is not a `Link`, or if ``path`` is a folder or has another suffix.
    OSError
        If the file cannot be written.

    Examples
    --------
    >>> import numpy as np
    >>> import hybridris
    >>> Gamma = np.random.default_rng(0).choice([-1.0, 1.0], (16, 24))  # N = 16 elements, T = 24 pilots
    >>> Y = np.full((8, 16), 1j) @ Gamma  # M = 8 antennas, and one path at broadside
    >>> result = hybridris.estimate(Y, Gamma, carrier_hz=28e9, ris_shape=(16, 1))
    >>> hybridris.save_link(result.link, "link.npz")
    >>> hybridris.load_link("link.npz").antennas
    8
    """
    if not isinstance(link, Link):
        raise InputError(
            f"The first argument of save_link has type {type(link).__name__}. Give the .link of an estimate, and then "
            "a path."
        )
    fields = {name: value for name, value in asdict(link).items() if value is not None}
    fields |= {name: ",".join(fields[name]) for name in ("labels", "hardware") if name in fields}
    fields |= {f"hardware_{name}": values for name, values in link.hardware.items()}
    write_arrays(expand_user_path(path), {"link_format": _LINK_FORMAT, **fields})


def load_link(path: str | os.PathLike[str]) -> Link:
    """Read a RIS-BS prior that `save_link` or ``hybridris estimate --save-link`` wrote.

    Parameters
    ----------
    path
        A ``.npz`` or ``.mat`` file from this or an earlier version of hybridris. A leading ``~`` is expanded.

    Returns
    -------
    Link
        Pass it as ``link=`` to `estimate`, with a later block. Its ``bs_cosines`` are the direction cosines of the L1
        RIS-BS paths at the BS: (L1,) for a linear BS, or (L1, 2) along y and z for a planar one. It also records the
        geometry: ``antennas`` (M), ``bs_shape`` (M_y, M_z), ``ris_shape`` (N_y, N_z), ``carrier_hz`` in Hz and
        ``spacing`` in wavelengths. ``blocks`` is the number of coherence blocks that it was learnt from.

    Raises
    ------
    ValueError
        If the file does not exist, is not a saved link, is damaged, or comes from a newer hybridris.
    OSError
        If the file cannot be opened.

    Examples
    --------
    >>> import numpy as np
    >>> import hybridris
    >>> Gamma = np.random.default_rng(0).choice([-1.0, 1.0], (16, 24))  # N = 16 elements, T = 24 pilots
    >>> Y = np.full((8, 16), 1j) @ Gamma  # M = 8 antennas, and one path at broadside
    >>> geometry = {"carrier_hz": 28e9, "ris_shape": (16, 1)}
    >>> hybridris.save_link(hybridris.estimate(Y, Gamma, **geometry).link, "link.mat")
    >>> link = hybridris.load_link("link.mat")
    >>> later = hybridris.estimate(Y[:, :12], Gamma[:, :12], link=link, **geometry)  # with half the pilots
    >>> later.channel.shape, later.link.blocks
    ((8, 16), 2)
    """
    archive = Archive(expand_user_path(path))
    version = convert(archive.read("link_format", "It is therefore not a saved link.").squeeze(), Count, "link_format")
    if version > _LINK_FORMAT:
        raise InputError(f"{path} is a link of format {version}, from a newer hybridris. Upgrade hybridris to read it.")
    antennas = convert(archive.read("antennas").squeeze(), Count, "antennas")
    bs_shape = parse_bs_shape(archive.get("bs_shape"), antennas)
    is_planar = bs_shape[1] > 1
    cosines = archive.read("bs_cosines")
    cosines = cosines.reshape(-1, 2) if is_planar and cosines.size % 2 == 0 else cosines.ravel()
    parameters, precision = archive.get("parameters"), archive.get("precision")
    labels = _read_names(archive, "labels")
    hardware = {name: archive.read(f"hardware_{name}") for name in _read_names(archive, "hardware")}

    prior = [array for array in (parameters, precision) if array is not None]
    paths, columns = len(cosines), len(labels or FIRST_LABELS)
    prior_fits = not prior or [array.shape for array in prior] == [(paths, columns), (paths * columns,) * 2]
    cosines_fit = cosines.ndim == (2 if is_planar else 1)
    arrays = (cosines, *prior, *hardware.values())
    is_finite = all(array.dtype.kind == "f" and np.isfinite(array).all() for array in arrays)
    if not (prior_fits and cosines_fit and is_finite):
        raise InputError(f"{path} is a damaged link: its arrays do not fit together. Save the link again.")
    carrier_hz = parse_carrier(archive.read("carrier_hz"))
    return Link(
        bs_cosines=cosines,
        antennas=antennas,
        ris_shape=parse_shape(archive.read("ris_shape")),
        carrier_hz=carrier_hz,
        spacing=parse_spacing(archive.read("spacing"), carrier_hz),
        blocks=convert(archive.read("blocks").squeeze(), Count, "blocks"),
        parameters=parameters,
        precision=precision,
        bs_shape=bs_shape,
        labels=labels or None,
        hardware=hardware,
        band=convert(archive.read("band").ravel(), tuple[Positive, Positive], "band") if archive.find("band") else None,
    )


def _read_names(archive: Archive, variable: str) -> tuple[str, ...]:
    """Return the names that a text variable joins by commas. A missing variable has none."""
    text = "".join(map(str, np.ravel(archive.get(variable, ""))))
    return tuple(name for name in text.split(",") if name)
