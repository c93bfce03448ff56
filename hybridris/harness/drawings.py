"""The list of the figures and tables that were drawn in a folder, by which they are told from the user's files."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from hybridris.checks import InputError
from hybridris.files.writing import write_text
from hybridris.harness.config.compose import load_yaml

FIGURE_SUFFIXES, _TABLE_SUFFIXES = (".pdf", ".png"), (".csv", ".md", ".tex")
USUAL_BESIDE = ("beyond", "stopping")  # the shipped experiments' further figures, sought where a folder lists none


def drawings_list(folder: Path, name: str) -> Path:
    """Names each figure and table that the run called ``name`` has in ``folder``, with its digest."""
    return folder / f".{name}.drawn"


def digest_of(path: Path) -> str | None:
    with suppress(OSError):
        if path.is_file() and not path.is_symlink():
            return hashlib.sha256(path.read_bytes()).hexdigest()
    return None


def write_drawings(folder: Path, name: str, digests: dict[Path, str | None]) -> None:
    """None stands for a file that is being drawn."""
    listed = {path.name: digest for path, digest in digests.items()}
    write_text(drawings_list(folder, name), json.dumps(listed, indent=2, sort_keys=True) + "\n")


def read_drawings(folder: Path, name: str) -> dict[Path, str | None]:
    """Those that are still as they were drawn. Any other is the user's."""
    try:
        listed = dict(json.loads(drawings_list(folder, name).read_bytes()))
    except (OSError, ValueError, TypeError):
        listed = dict.fromkeys(path.name for path in _unlisted_drawings(folder, name))
    present = {path: digest_of(path) for path in folder.glob("*") if path.name in listed}
    return {path: digest for path, digest in present.items() if digest and listed[path.name] in (digest, None)}


def _unlisted_drawings(folder: Path, name: str) -> Iterator[Path]:
    """In a folder without a list: what its config and the shipped experiments draw, where every format is there."""
    beside, tables = set(USUAL_BESIDE), [f"{name}_table", f"{name}_runtime"]
    with suppress(InputError, OSError, KeyError, TypeError, AttributeError):
        if (folder / "run.json").is_file() and (old := load_yaml(folder / "config.yaml", stored=True))["name"] == name:
            beside |= set(old["plot"]["beside"])
    figures = [name, *(f"{name}_{suffix}" for suffix in beside)]
    if (folder / f"{name}.pdf").exists() or (folder / f"{name}_table.csv").exists():
        for stems, suffixes in ((figures, FIGURE_SUFFIXES), (tables, _TABLE_SUFFIXES)):
            for paths in ([folder / f"{stem}{suffix}" for suffix in suffixes] for stem in stems):
                yield from paths if all(map(Path.is_file, paths)) else ()
