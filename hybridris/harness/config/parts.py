"""The YAML files of a run, in the order and at the places that Hydra's ``defaults`` lists give them."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hydra import version
from hydra._internal.config_repository import ConfigRepository
from hydra._internal.defaults_list import create_defaults_list
from hydra.core.object_type import ObjectType
from hydra.core.override_parser.types import Override
from hydra.plugins.config_source import ConfigResult, ConfigSource
from omegaconf import OmegaConf

from hybridris.checks import InputError
from hybridris.harness.config.documents import as_mapping, parse_yaml
from hybridris.harness.config.edits import Tree, updated
from hybridris.harness.config.errors import config_errors
from hybridris.harness.config.library import GROUPS
from hybridris.harness.config.limits import MAX_PARTS, Budget, check_limit
from hybridris.harness.config.text import read_text
from hybridris.harness.config.tree import place_of, plain

_LINE_START = re.compile(r"^[ \xa0-]*+(?:[\w./ ]++:[ \xa0]*)?", re.MULTILINE)  # the indent, dashes and key


def read_yaml(path: Path, *, as_typed: bool = True) -> tuple[Tree, str]:
    """Its values and its text."""
    text = read_text(path)
    if as_typed and "\xa0" in text:  # as a web page or a PDF gives for a space
        text = _LINE_START.sub(lambda start: start[0].replace("\xa0", " "), text)
    with config_errors(path):
        return as_mapping(parse_yaml(text, path, as_typed=as_typed), path), text


class _Repository(ConfigRepository):
    """Reads a file only when Hydra asks for it, and shows Hydra nothing of it but its header and ``defaults``."""

    def __init__(self, paths: dict[str, Path]) -> None:
        self.sources, self._paths = [], paths
        self.contents: dict[str, Tree] = {}
        self._results: dict[str, ConfigResult] = {}
        self._requests = 0

    def load_config(self, config_path: str) -> ConfigResult | None:
        name = _name(config_path)
        self._requests += 1
        if self._requests > 4 * MAX_PARTS:  # Hydra asks for each part a few times
            raise _too_many_parts()
        if name in self._paths and name not in self._results:
            self._results[name] = self._load(name)
        return self._results.get(name)

    def _load(self, name: str) -> ConfigResult:
        path = self._paths[name]
        self.contents[name], text = read_yaml(path)
        if name.startswith("experiment/") and "@package" not in text:
            text = f"# @package _global_\n{text}"
        defaults = self.contents[name].get("defaults", [])
        if not isinstance(defaults, list):
            raise InputError(f"defaults in {path} must be a list")
        check_limit(len(str(defaults).split(",")), MAX_PARTS, f"defaults in {path}", "entries")
        ours = OmegaConf.create([entry for entry in plain(defaults) if "hydra/" not in str(entry)])
        header = ConfigSource._get_header_dict(text[:512])
        return ConfigResult("main", str(path), OmegaConf.create(), header, self._create_defaults_list(name, ours))

    def group_exists(self, config_path: str) -> bool:
        return config_path in GROUPS

    def config_exists(self, config_path: str) -> bool:
        return _name(config_path) in self._paths

    def get_group_options(self, group_name: str, results_filter: ObjectType | None = ObjectType.CONFIG) -> list[str]:
        return sorted(name.partition("/")[2] for name in self._paths if name.startswith(f"{group_name}/"))


def _name(config_path: str) -> str:
    return re.sub(r"[^/]+/\.\./|^/|\.yaml$", "", config_path)


def _too_many_parts() -> InputError:
    return InputError(
        f"the defaults lists bring in more files than the limit of {MAX_PARTS}, or a file includes itself"
    )


@contextmanager
def _as_hydra_1_3() -> Iterator[None]:
    """The setting is global, and the caller may be a Hydra program with its own."""
    before = version.getbase()
    version.setbase("1.3")
    try:
        yield
    finally:
        version.VersionBase.instance().version_base = before


def merged_parts(paths: dict[str, Path], choices: Sequence[Override]) -> tuple[Tree, str | None]:
    """The config that ``paths["config"]`` describes, and the name of its experiment."""
    repository = _Repository(paths)
    with _as_hydra_1_3(), config_errors(), warnings.catch_warnings(action="ignore"):
        try:
            found = create_defaults_list(repository, "config", list(choices), prepend_hydra=False, skip_missing=False)
        except RecursionError:
            raise _too_many_parts() from None
        except (ValueError, AssertionError) as error:
            raise InputError(str(error).strip().partition("\n")[0] or "cannot read a defaults list") from None
    if len(found.defaults) > MAX_PARTS:
        raise _too_many_parts()
    tree: dict[str, Any] = {}
    budget = Budget("the config")
    for part in found.defaults:
        content = dict(repository.contents[_name(str(part.config_path))])
        content.pop("defaults", None)
        place = place_of(part.package or "")
        budget.spend_on(content, len(place))
        tree = updated(tree, place, content)
    tree.pop("hydra", None)
    return tree, found.overrides.known_choices.get("experiment")
