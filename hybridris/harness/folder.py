"""A run's folder: whose it is, and the record of what made it.

The list of the figures and tables that were drawn in a folder, by which they are told from the user's files.
"""

import hashlib
import json
import logging
import platform
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from importlib.metadata import version
from itertools import count
from pathlib import Path
from typing import Any

from hybridris import __version__
from hybridris.channel.scenario import Scenario
from hybridris.checks import InputError
from hybridris.estimators.registry import METHODS
from hybridris.files.writing import write_text
from hybridris.harness.config.compose import dump_yaml, load_yaml
from hybridris.harness.config.schema import flatten, source_key, text_of
from hybridris.harness.jobs import code_digest
from hybridris.harness.lock import check_held, hold
from hybridris.harness.plugins.estimate_files import ESTIMATES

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


RUN_FORMAT = 2
REFERENCE_MARK = "REFERENCE"  # a file of this name protects its folder and all below it
log = logging.getLogger("hybridris")


def read_record(folder: Path) -> dict[str, Any]:
    """run.json, once it is known to be of a format that this version reads."""
    if not (folder / "run.json").is_file():
        raise InputError(
            f"{folder} is not a run folder: it has no run.json" if folder.exists() else f"{folder} does not exist"
        )
    try:
        record = dict(json.loads((folder / "run.json").read_bytes()))
        newer = record["format"] > RUN_FORMAT
    except (ValueError, TypeError, KeyError):
        raise InputError(f"{folder / 'run.json'} is damaged, or is not from hybridris") from None
    if newer:
        raise InputError(f"{folder} is of format {record['format']}, from a newer hybridris: upgrade to read it")
    return record


def is_protected(folder: Path) -> bool:
    return any((place / REFERENCE_MARK).is_file() for place in (folder.resolve(), *folder.resolve().parents))


def check_unprotected(folder: Path) -> None:
    if is_protected(folder):
        raise InputError(f"{folder} is part of the reference run, which only `make reference` rewrites")


def _defaults(kind: type) -> dict[str, Any]:
    return dict(json.loads(json.dumps(asdict(kind()))))


def _identity(config: dict[str, Any], methods: set[str]) -> dict[str, Any]:
    """What makes two runs one experiment. Trials, methods and swept values can be added to it."""
    # A folder from before a key existed ran with its default.
    scenario = {
        key: value for key, value in (_defaults(Scenario) | config["scenario"]).items() if key not in config["sweep"]
    }
    method = {}
    for name in (name for name in methods if source_key(config["method"][name]) != ESTIMATES):  # scored anew each time
        built_in = METHODS.get(config["method"][name].get("estimator"))
        defaults = _defaults(built_in.options) if built_in else {}
        swept = {key.removeprefix(f"method.{name}.") for key in config["sweep"]}
        method[name] = (
            {key: value for key, value in defaults.items() if key not in swept}
            | config["method"][name]
            | {"label": None}
        )
    cases = {name: text_of(sorted(values.items())) for name, values in config.get("cases", {}).items()}
    top = {key: config[key] for key in ("name", "kind", "seed")}
    return flatten(
        {**top, "swept keys": sorted(config["sweep"]), "scenario": scenario, "method": method, "cases": cases}
    )


def conflict(folder: Path, config: dict[str, Any]) -> str | None:
    """Why ``folder`` cannot take this run, if it cannot."""
    if not (folder / "config.yaml").exists() or not (folder / "run.json").exists():
        taken = [name for name in ("config.yaml", "trials.csv", "summary.csv") if (folder / name).exists()]
        return f"{folder} holds a {taken[0]} that is not from a run" if taken else None
    read_record(folder)
    stored = load_yaml(folder / "config.yaml", stored=True)
    try:
        common = set(stored["method"]) & set(config["method"])
        old, new = _identity(stored, common), _identity(config, common)
    except (KeyError, TypeError, AttributeError):
        return f"{folder / 'config.yaml'} is damaged"
    changed = [
        f"{key} is {text_of(old[key])} there and {text_of(new[key])} here"
        for key in old
        if old[key] != new.get(key, old[key])
    ]
    if not changed:
        return None
    return f"{folder} holds a different experiment: {'; '.join(changed[:4])}{'; and more' * (len(changed) > 4)}"


def _numbered(name: str) -> Iterator[Path]:
    return (Path("results", name + (f"-{number}" if number > 1 else "")) for number in count(1))


def default_folder(config: dict[str, Any]) -> Path:
    """The one that ``claim`` will take without ``out``."""
    return next(folder for folder in _numbered(config["name"]) if conflict(folder, config) is None)


@contextmanager
def claim(config: dict[str, Any], out: Path | None) -> Iterator[Path]:
    """Lock the run's folder. Without ``out`` that is results/<name>, or the next one free if that holds another."""
    for attempt, folder in enumerate([out] if out else _numbered(config["name"])):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file, and out must be a folder")
        folder.mkdir(parents=True, exist_ok=True)
        with hold(folder):
            if (reason := conflict(folder, config)) is None:
                yield folder
                return
        if out:
            raise InputError(f"{reason}; choose another out")
        if not attempt:
            log.info("%s, so this run gets a folder of its own", reason)


def write_record(folder: Path, config: dict[str, Any], *, complete: bool) -> None:
    packages = ("numpy", "scipy", "pandas", "matplotlib", "joblib", "hydra-core")
    record = {
        "format": RUN_FORMAT,
        "complete": complete,
        "versions": {"hybridris": __version__, "python": platform.python_version()}
        | {name: version(name) for name in packages},
        "commit": _commit(),
        "code": code_digest()[:16],
        "cpu": cpu_name(),
    }
    check_held(folder)
    name = config["name"]
    if not drawings_list(folder, name).exists():  # while the old config.yaml still tells what was drawn
        write_drawings(folder, name, read_drawings(folder, name))
    write_text(folder / "run.json", json.dumps(record, indent=2) + "\n")
    write_text(folder / "config.yaml", dump_yaml(config | {"out": None, "scheduler": None, "recompute": []}))


def _commit() -> str | None:
    """Of the checkout that the package runs from, or of the git URL that it was installed from."""
    root = Path(__file__).parents[2]
    with suppress(OSError, subprocess.SubprocessError, KeyError, ValueError):
        if (root / ".git").exists() and (root / "conf").is_dir():
            git = ["git", "-C", str(root)]
            head = subprocess.check_output([*git, "rev-parse", "HEAD"], text=True, stderr=subprocess.DEVNULL).strip()
            return head + "-dirty" * bool(subprocess.check_output([*git, "status", "--porcelain", "hybridris", "conf"]))
        for path in root.glob("hybridris-*.dist-info/direct_url.json"):
            return str(json.loads(path.read_bytes())["vcs_info"]["commit_id"])
    return None


def cpu_name() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
