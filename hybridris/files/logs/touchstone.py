"""This module reads a folder with one Touchstone file for each pattern."""

import re
from collections import Counter
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from hybridris.checks import InputError
from hybridris.types import Array, RealArray

SUFFIX = re.compile(r"(?i)\.(s\d+p|ts)")


def list_files(folder: Path) -> list[Path]:
    """Return the Touchstone files in natural order, in which c2 comes before c10."""
    try:
        paths = [path for path in folder.iterdir() if SUFFIX.fullmatch(path.suffix) and not path.name.startswith(".")]
    except OSError as error:
        raise InputError(f"{folder} cannot be read ({error.strerror}). Check its permissions.") from None
    if not paths:
        raise InputError(f"{folder} has no Touchstone files, such as c1.s2p. Give the folder that holds them.")
    forms = {path: re.sub(r"\d+", "0", path.stem.lower()) for path in sorted(paths)}
    usual, count = Counter(forms.values()).most_common(1)[0]
    if count > len(paths) / 2 and (odd := [path for path, form in forms.items() if form != usual]):
        raise InputError(f"{odd[0]} is not named like the other files, so its pattern is not known. Rename or move it.")
    return sorted(forms, key=lambda path: re.sub(r"\d+", lambda match: match[0].zfill(30), path.stem.lower()))


def read_file_numbers(paths: list[Path]) -> list[int]:
    """Return the number in each file's name, or nothing unless exactly one of its numbers varies."""
    numbers = [[int(digits) for digits in re.findall(r"\d+", path.stem)] for path in paths]
    varying = [list(column) for column in zip(*numbers, strict=False) if len({*column}) > 1]
    return varying[0] if len(varying) == 1 else []


def read_sweeps(paths: list[Path], parameters: str, notes: list[str]) -> tuple[Array, RealArray]:
    """Return the S-parameters, (K, M, T), and the frequencies in Hz, (K,)."""
    if find_spec("skrf") is None:
        raise InputError("Touchstone files need the extra hybridris[rf]. Run pip install '.[rf]' in a clone.")
    names = [name.strip().upper() for name in parameters.split(",")]
    matches = [
        re.fullmatch(r"S([1-9])([1-9])", name) or re.fullmatch(r"S([1-9]\d*)_([1-9]\d*)", name) for name in names
    ]
    if not all(matches) or len({*names}) < len(names):
        raise InputError(f"--parameter is {parameters!r}. Give distinct S-parameters, such as S21, S21,S31 or S10_1.")
    rows, columns = np.array([[int(match[1]) - 1, int(match[2]) - 1] for match in matches if match]).T
    sweeps, first = [], None
    for path in paths:
        matrices, frequencies = _read_file(path)
        first = frequencies if first is None else first
        if frequencies.shape != first.shape or not np.allclose(frequencies, first, rtol=1e-9, atol=0):
            raise InputError(
                f"{path} has other frequencies than {paths[0].name} ({len(frequencies)} points, against {len(first)}). "
                "Measure all patterns with the same sweep."
            )
        for name, row, column in zip(names, rows, columns, strict=True):
            if max(row, column) >= (ports := matrices.shape[1]):
                raise InputError(
                    f"{path} is a {ports}-port file, without {name}. Give another --parameter, such as S11."
                )
            if not matrices[:, row, column].any():
                raise InputError(f"{name} is all zeros in {path}. Give the one that was measured with --parameter.")
        sweeps.append(matrices[:, rows, columns])
    listed = [path.name for path in paths]
    order = ", ".join(listed if len(listed) <= 3 else [*listed[:2], "...", listed[-1]])
    notes.append(f"The readings are {' and '.join(names)} of {len(paths)} files, in the order {order}.")
    return np.stack(sweeps, axis=-1), frequencies


def _read_file(path: Path) -> tuple[Array, RealArray]:
    # skrf.Network would first try to unpickle the file, which can run code.
    from skrf.io.touchstone import Touchstone

    damaged = InputError(f"{path} is damaged, or is not a Touchstone file. Export it again.")
    try:
        with np.errstate(all="ignore"):
            file = Touchstone(path)
    except Exception:  # the parser has no error type of its own
        raise damaged from None
    # A row with too few numbers can be broadcast to the whole matrix.
    if not file.f.size or not np.isfinite(file.s).all() or file.s_flat.shape[1] < file.rank * (file.rank + 1) / 2:
        raise damaged
    return file.s, file.f
