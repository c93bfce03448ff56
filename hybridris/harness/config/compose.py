"""From Hydra's words on the command line to one config tree."""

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
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from hybridris.checks import InputError
from hybridris.harness.config.library import BUILT_IN, GROUPS, Library, read_text


@dataclass(frozen=True)
class Composed:
    tree: dict[str, Any]  # with its interpolations unresolved
    typed: frozenset[str]  # the keys that the command line set
    library: Library


@contextmanager
def config_errors(source: object = "the config") -> Iterator[None]:
    """Turn the many-line errors of YAML, OmegaConf and Hydra into one line."""
    try:
        yield
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f" at line {mark.line + 1}" if mark else ""
        raise InputError(f"{source} is not valid YAML{where}: {getattr(error, 'problem', error)}") from None
    except (HydraException, OmegaConfBaseException) as error:
        cause = str(error).strip() or str(error.__cause__)
        raise InputError(f"cannot read {source}: {cause.strip().splitlines()[0]}") from None


def load_yaml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    with config_errors(path):
        if not isinstance(yaml.safe_load(text) or {}, dict):
            raise InputError(f"{path} must hold lines of the form `key: value`")
        return plain(OmegaConf.create(text))


def plain(config: Any, resolve: bool = False) -> dict[str, Any]:
    return cast(dict[str, Any], OmegaConf.to_container(config, resolve=resolve))


def _parse(words: Sequence[str]) -> list[Override]:
    parser, overrides = OverridesParser.create(), []
    for word in words:
        key, equals, value = word.partition("=")
        if not equals and not word.startswith("~"):
            raise InputError(f"{word!r} is not of the form key=value, as in experiment=ula_snr")
        try:
            overrides.append(parser.parse_override(word))
        except HydraException:
            # Hydra's grammar has no accents or brackets in bare text, but paths do.
            with config_errors(repr(word)):
                if value.startswith(("[", "{", "'", '"')):
                    raise
                overrides.append(parser.parse_override("{}='{}'".format(key, value.replace("'", "\\'"))))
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
    tree, experiment = _run_hydra(passed, library, primary)
    if tree.get("name") is None:
        tree["name"] = experiment or (primary.stem if primary else "run")
    if only:
        tree["methods"] = only
        typed.add("methods")
    if added and isinstance(tree.setdefault("methods", []), list):
        tree["methods"] += [name for name in added if name not in tree["methods"]]
    return Composed(tree, frozenset(typed), library)


def _run_hydra(overrides: list[str], library: Library, primary: Path | None) -> tuple[dict[str, Any], str | None]:
    """Hydra reads UTF-8 from one folder, so it is given clean copies of the files."""
    with TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        sources = {"config": primary or BUILT_IN / "config.yaml"}
        sources |= {f"{group}/{name}": path for group in GROUPS for name, path in library.files[group].items()}
        for name, path in sources.items():
            text, copy = read_text(path), Path(folder, f"{name}.yaml")
            if name.startswith("experiment/") and "@package" not in text:
                text = f"# @package _global_\n{text}"
            copy.parent.mkdir(exist_ok=True)
            copy.write_text(text, encoding="utf-8")
        try:
            with config_errors(), initialize_config_dir(folder, version_base="1.3"):
                config: DictConfig = hydra_compose("config", overrides, return_hydra_config=True)
        except (ValueError, OSError, AssertionError) as error:
            for path in sources.values():  # a broken file is named in preference to what Hydra made of it
                if BUILT_IN not in path.parents:
                    load_yaml(path)
            raise InputError(str(error).replace(folder, "").strip().partition("\n")[0]) from None
    tree = plain(config)
    return tree, tree.pop("hydra")["runtime"]["choices"].get("experiment")
