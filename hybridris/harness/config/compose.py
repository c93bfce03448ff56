"""From Hydra's words on the command line to one config tree."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, cast

import yaml
from hydra import compose as hydra_compose
from hydra import initialize_config_dir
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from hybridris.checks import InputError
from hybridris.harness.config.library import BUILT_IN, GROUPS, Library
from hybridris.harness.config.minus import with_plain_minus, with_text_quoted
from hybridris.harness.config.schema import flatten
from hybridris.harness.config.text import read_text
from hybridris.harness.config.words import parse_word

_UNREADABLE = "_unreadable_"  # the only key in Hydra's copy of a file that was refused
_LINE_START = re.compile(r"^[ \xa0-]*(?:[\w./ ]+:[ \xa0]*)?", re.MULTILINE)  # the indent, dashes and key


@dataclass(frozen=True)
class Composed:
    tree: dict[str, Any]  # with its interpolations unresolved
    typed: frozenset[str]  # the keys that the command line set
    library: Library
    files: tuple[Path, ...]  # that were read


@contextmanager
def config_errors(source: object = "the config") -> Iterator[None]:
    """Turn the many-line errors of YAML, OmegaConf and Hydra into one line."""
    try:
        yield
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f" at line {mark.line + 1}" if mark else ""
        problem = str(getattr(error, "problem", error)).partition("\n")[0]
        advice = "; indent with spaces, not tabs" * ("'\\t'" in problem)
        raise InputError(f"{source} is not valid YAML{where}: {problem}{advice}") from None
    except (HydraException, OmegaConfBaseException) as error:
        cause = str(error).strip() or str(error.__cause__)
        raise InputError(f"cannot read {source}: {cause.strip().splitlines()[0]}") from None


def load_yaml(path: Path, *, stored: bool = False) -> dict[str, Any]:
    """In a ``stored`` config, whatever looks like a typeset number was text to its run."""
    text = read_text(path) if stored else _as_meant(read_text(path))
    with config_errors(path):
        if not isinstance(yaml.safe_load(text) or {}, dict):
            raise InputError(f"{path} must hold lines of the form `key: value`")
        return plain(OmegaConf.create(text))


def _as_meant(text: str) -> str:
    """With the spaces and minus signs that YAML wants, where a web page or a PDF gave others."""
    return with_plain_minus(_LINE_START.sub(lambda start: start[0].replace("\xa0", " "), text))


def dump_yaml(config: dict[str, Any]) -> str:
    return with_text_quoted(OmegaConf.to_yaml(config))


def plain(config: Any, resolve: bool = False) -> dict[str, Any]:
    return cast(dict[str, Any], OmegaConf.to_container(config, resolve=resolve))


def _parse(words: Sequence[str]) -> list[Override]:
    overrides = []
    for word in words:
        with config_errors(repr(word)):
            overrides.append(parse_word(word))
    return overrides


def expand(words: Sequence[str]) -> list[list[str]]:
    """The runs of a multirun (``-m``), each as its own words."""
    with config_errors("the overrides"):
        (runs,) = BasicSweeper.split_arguments(_parse(words), None)
    return [list(run) for run in runs]


def compose(words: Sequence[str], library: Library, primary: Path | None = None) -> Composed:
    """``primary`` replaces conf/config.yaml."""
    passed, typed = [], set()
    only: list[str] = []
    added: list[str] = []
    for override in _parse(words):
        key, line = override.key_or_group, str(override.input_line)
        if override.is_sweep_override():
            raise InputError(f"{line} has several values: put a list in square brackets, or add -m for a run with each")
        if key.startswith(("hydra.", "hydra/")):
            raise InputError(f"{key} has no effect here: use out= for the folder, and jobs= or backend= for workers")
        if key in GROUPS and not isinstance(override.value(), dict) and not override.is_delete():
            choice = override.value()
            for name in choice if isinstance(choice, list) and key == "method" else [choice]:
                library.path(key, str(name))
                if key == "method":
                    (added if override.is_add() else only).append(str(name))
                else:
                    passed.append(f"{key}={name}")
        else:
            # Every key is let in here, so that the schema can refuse a wrong one with the valid choices.
            passed.append(line if override.is_delete() else f"++{line.lstrip('+')}")
            typed.add(key)
    sources = {"config": primary or BUILT_IN / "config.yaml"}
    sources |= {f"{group}/{name}": path for group in GROUPS for name, path in library.files[group].items()}
    tree, experiment = _run_hydra(passed, sources)
    if tree.get("name") is None:
        tree["name"] = experiment or (primary.stem if primary else "run")
    if only:
        tree["methods"] = only
        typed.add("methods")
    if added and isinstance(tree.setdefault("methods", []), list):
        tree["methods"] += [name for name in added if name not in tree["methods"]]
    return Composed(tree, frozenset(typed), library, tuple(sources.values()))


def _run_hydra(overrides: list[str], sources: dict[str, Path]) -> tuple[dict[str, Any], str | None]:
    """Hydra reads UTF-8 from one folder, so it is given clean copies of the files."""
    with TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        refusals = _copy(sources, Path(folder))
        try:
            with config_errors(), initialize_config_dir(folder, version_base="1.3"):
                config: DictConfig = hydra_compose("config", overrides, return_hydra_config=True)
        except (ValueError, OSError, AssertionError) as error:
            for name, path in sources.items():  # a broken file is named in preference to what Hydra made of it
                if BUILT_IN not in path.parents and name not in refusals:
                    load_yaml(path)
            raise InputError(str(error).replace(folder, "").strip().partition("\n")[0]) from None
    tree = plain(config)
    for key, name in flatten(tree).items():
        if key.endswith(_UNREADABLE) and name in refusals:
            raise refusals[name]
    return tree, tree.pop("hydra")["runtime"]["choices"].get("experiment")


def _copy(sources: dict[str, Path], folder: Path) -> dict[str, InputError]:
    """Gives the refusal of each file that cannot be decoded, which stops only a run that uses that file."""
    refusals = {}
    for name, path in sources.items():
        try:
            text = _as_meant(read_text(path))
        except InputError as error:
            if name == "config":
                raise
            text, refusals[name] = yaml.safe_dump({_UNREADABLE: name}), error
        if name.startswith("experiment/") and "@package" not in text:
            text = f"# @package _global_\n{text}"
        copy = folder / f"{name}.yaml"
        copy.parent.mkdir(exist_ok=True)
        copy.write_text(text, encoding="utf-8")
    return refusals
