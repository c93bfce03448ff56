"""From Hydra's words on the command line to one config tree.

The YAML files of experiments, scenarios and methods: the package's, and over them the user's.

The YAML files of a run, in the order and at the places that Hydra's ``defaults`` lists give them.

A run's config.yaml: complete, and resolved but for what follows the sweep.
"""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from hydra import version
from hydra._internal.config_repository import ConfigRepository
from hydra._internal.defaults_list import create_defaults_list
from hydra.core.object_type import ObjectType
from hydra.core.override_parser.types import Override
from hydra.plugins.config_source import ConfigResult, ConfigSource
from omegaconf import OmegaConf

from hybridris.checks import InputError, unknown
from hybridris.harness.config.interpolation import SweepDependencies, escaped, unescaped
from hybridris.harness.config.overrides import (
    Edit,
    Tree,
    axis_edit,
    config_errors,
    expand,
    over_file,
    read_word,
    swept_values,
    updated,
    value_of,
)
from hybridris.harness.config.scenarios import FOLLOWING, Point
from hybridris.harness.config.schema import Settings, source_key
from hybridris.harness.config.tree import MAX_PARTS, Budget, check_limit, place_of, plain
from hybridris.harness.config.yaml_files import CODING_LINE, as_mapping, parse_yaml, read_text, yaml_text
from hybridris.harness.plugins.estimate_files import ESTIMATES
from hybridris.harness.plugins.function import Plugin

GROUPS = ("experiment", "scenario", "method")
_PACKAGE = Path(__file__).parents[2]
BUILT_IN = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"  # a wheel, or a checkout


class Library:
    def __init__(self, folders: Sequence[Path] = ()) -> None:
        self.folders = [folder.resolve() for folder in folders]
        for folder in folders:
            if not folder.is_dir():
                raise InputError(f"the config folder {folder} does not exist")
        self.files = {
            group: {
                path.stem: path
                for folder in (BUILT_IN, *self.folders)
                for path in sorted((folder / group).glob("[!.]*"))
                if path.suffix.lower() in (".yaml", ".yml") and path.is_file()
            }
            for group in GROUPS
        }

    def names(self, group: str) -> list[str]:
        """Without the files that only serve as parts of others, whose names begin with an underscore."""
        return [name for name in self.files[group] if not name.startswith("_")]

    def path(self, group: str, name: str) -> Path:
        if name not in self.files[group]:
            raise unknown(group, name, self.names(group))
        return self.files[group][name]

    def describe(self, group: str, name: str) -> str:
        """The first line of the file's opening comment."""
        try:
            lines = read_text(self.path(group, name)).splitlines()
        except InputError as error:
            return f"(unreadable: {error})"
        lines = [line for line in lines if "@package" not in line and not CODING_LINE.match(line)]
        return lines[0].lstrip("# ") if lines and lines[0].startswith("#") else ""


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


PER_POINT = ("scenario", "method")  # the keys whose interpolations are resolved at each point
# What every version has stored, and nobody writes out by hand.
_TOP_KEYS = {"name", "kind", "trials", "seed", "scenario", "methods", "method", "sweep", "plot", "jobs", "out"}
_SCENARIO_KEYS = {"carrier_hz", "spacing", "fixed_bs_cosines", "directions", "pcr_db", "first_block_pilots", "channels"}


def is_complete(tree: dict[str, Any]) -> bool:
    """Whether a run wrote it. That goes by what it holds, so that a copy, or what ``--cfg job`` prints, counts too."""
    if not set(tree) >= _TOP_KEYS or not all(isinstance(tree[key], dict) for key in (*PER_POINT, "sweep")):
        return False
    return set(tree["scenario"]) >= _SCENARIO_KEYS and all(
        isinstance(block, dict) and "label" in block and source_key(block) for block in tree["method"].values()
    )


def as_written(config: dict[str, Any]) -> dict[str, Any]:
    return {key: value if key in PER_POINT else escaped(value) for key, value in config.items()}


def as_read(tree: dict[str, Any]) -> dict[str, Any]:
    """The inverse of ``as_written``, with the labels as figures show them."""
    config = {key: value if key in PER_POINT else unescaped(value) for key, value in tree.items()}
    for block in config["method"].values() if isinstance(config.get("method"), dict) else ():
        if isinstance(block, dict) and "label" in block:
            block["label"] = unescaped(block["label"])
    return config


def filled_in(settings: Settings, points: list[Point], following: SweepDependencies) -> Settings:
    """With every default and interpolation, except where the value is swept or follows the sweep."""
    method = {name: _method(name, given, points[0], following) for name, given in settings.method.items()}
    return replace(settings, scenario=_scenario(settings.scenario, points, following), method=method)


def _method(name: str, given: dict[str, Any], first: Point, following: SweepDependencies) -> dict[str, Any]:
    """A function's options stay as they were typed, so that a path under ``~/`` holds for another user."""
    spec = first.jobs[name].spec
    actual = {key: value for key, value in spec.describe().items() if not following.touches(("method", name, key))}
    as_typed = {"_target_", "label", *(spec.options if isinstance(spec.estimator, Plugin) else ())}
    kept = {
        key: following.stored(value, ("method", name, key))
        for key, value in given.items()
        if key in as_typed or following.touches(("method", name, key))
    }
    return dict(escaped(actual)) | kept | {"label": str(kept["label"])}


def _scenario(given: dict[str, Any], points: list[Point], following: SweepDependencies) -> dict[str, Any]:
    actual = vars(points[0].scenario)
    kept = [key for key in given if following.touches(("scenario", key))]
    from_files = {key for point in points if point.channels for key in point.channels.geometry}
    kept += [key for key in {*FOLLOWING, *from_files} if _is_needed(key, points)]
    filled = {key: escaped(value) for key, value in actual.items()}
    return filled | {key: following.stored(given[key], ("scenario", key)) for key in kept}


def _is_needed(key: str, points: list[Point]) -> bool:
    """Whether the first point's value, which a file or a band may have set, would change another point."""
    first = getattr(points[0].scenario, key)
    others = [point for point in points if getattr(point.scenario, key) != first]
    if key in (*FOLLOWING, "ris_shape"):  # these also say how a file is read
        return bool(others)
    return any(not point.channels or key not in point.channels.geometry for point in others)


__all__ = ["Composed", "compose", "dump_yaml", "expand", "load_yaml"]


@dataclass(frozen=True)
class Composed:
    tree: dict[str, Any]  # with its interpolations unresolved
    typed: frozenset[str]  # the keys that the command line set
    library: Library
    files: tuple[Path, ...]  # that it could read
    defined: tuple[str, ...] = ()  # the methods whose function or estimator is named outside their file
    whole: frozenset[str] = frozenset()  # the methods that need nothing more from their file
    repeats: bool = False  # whether it starts from the config of an earlier run
    functions: dict[str, Plugin] = field(default_factory=dict)  # that were passed from Python, by method


@dataclass
class _Words:
    choices: list[Override]  # of an experiment or a scenario
    edits: list[Edit]
    only: list[str]  # from method=NAME
    added: list[str]  # from +method=NAME


def load_yaml(path: Path, *, stored: bool = False) -> dict[str, Any]:
    """In a ``stored`` config, whatever looks like a typeset number was text to its run."""
    tree, _ = read_yaml(path, as_typed=not stored)
    return as_read(tree) if stored else dict(plain(tree))


def dump_yaml(config: dict[str, Any]) -> str:
    return yaml_text(as_written(config))


def compose(
    words: Sequence[str | Edit], library: Library, primary: Path | None = None, *, spare_studies: bool = False
) -> Composed:
    """``primary`` replaces conf/config.yaml. To ``spare_studies``, one without methods ignores the words on methods."""
    said = _read(words, library)
    paths = {"config": primary or BUILT_IN / "config.yaml"}
    paths |= {f"{group}/{name}": path for group in GROUPS for name, path in library.files[group].items()}
    tree, experiment = merged_parts(paths, said.choices)
    if spare_studies and not tree.get("methods"):
        kept = [edit for edit in said.edits if edit.place[0] not in ("method", "methods")]
        said = _Words(said.choices, [edit for edit in kept if edit.place != ("plot", "y")], [], [])
    repeats = primary is not None and experiment is None and is_complete(tree)
    if repeats and primary and primary.with_name("run.json").is_file():
        tree["sweep"] = {key: plain(axis) if isinstance(axis, list) else axis for key, axis in tree["sweep"].items()}
    with config_errors():
        for edit in (edit for edit in said.edits if edit.place[0] != "method"):
            tree = edit.applied(tree)
        tree = _with_chosen(tree, said)
        edits = [edit for edit in said.edits if edit.place[0] == "method"]
        defined = _defined(tree, edits, library)
        tree, whole = _with_methods(tree, edits, library, set(tree["method"]) if repeats else set())
    if tree.get("name") is None:
        tree["name"] = experiment or (primary.stem if primary else "run")
    Budget("the config").spend_on(tree)
    tree = {key: value if key == "sweep" else plain(value) for key, value in tree.items()}
    typed = {".".join(edit.place) for edit in said.edits} | ({"methods"} if said.only else set())
    return Composed(tree, frozenset(typed), library, tuple(paths.values()), defined, frozenset(whole), repeats)


def _read(words: Sequence[str | Edit], library: Library) -> _Words:
    said = _Words([], [], [], [])
    for word in words:
        if isinstance(word, Edit):
            said.edits.append(word)
            continue
        if edit := axis_edit(word):
            said.edits.append(edit)
            continue
        override = read_word(word)
        key = override.key_or_group
        if key.startswith(("hydra.", "hydra/")):
            raise InputError(f"{key} has no effect here: use out= for the folder, and jobs= or backend= for workers")
        if override.is_sweep_override():
            said.edits.append(Edit(place_of(key), swept_values(override)))
        elif key not in GROUPS or isinstance(override.value(), dict):
            # Every key is let in here, so that the schema can refuse a wrong one with the valid choices.
            if override.package is not None or not place_of(key):
                raise InputError(f"{word} names no key, nor a group of files")
            said.edits.append(Edit(place_of(key), value_of(override), override.is_delete()))
        elif override.is_delete():
            said.choices.append(override)
        else:
            choice = override.value()
            for name in map(str, choice if isinstance(choice, list) and key == "method" else [choice]):
                library.path(key, name)
                if key == "method":
                    (said.added if override.is_add() else said.only).append(name)
                else:
                    said.choices.append(read_word(f"{key}='{name}'"))
    return said


def _with_chosen(tree: Tree, said: _Words) -> Tree:
    methods = said.only or tree.get("methods", [])
    if not (said.only or said.added) or not isinstance(methods, list):
        return tree
    return tree | {"methods": [*methods, *(name for name in said.added if name not in methods)]}


def _blocks(methods: Any) -> Iterator[tuple[str, dict[str, Any]]]:
    if isinstance(methods, dict):
        yield from ((str(name), block if isinstance(block, dict) else {}) for name, block in methods.items())


def _blocks_of(edit: Edit) -> Iterator[tuple[str, dict[str, Any]]]:
    """The methods that a word reaches into, each with the keys that it gives them."""
    value = edit.value
    for key in reversed(edit.place[1:]):
        value = {key: value}
    return _blocks(value)


def _defined(tree: Tree, edits: list[Edit], library: Library) -> tuple[str, ...]:
    """Over a method's file, ``estimates`` is no more than an option."""
    blocks = [*_blocks(tree.get("method")), *(one for edit in edits if not edit.deletes for one in _blocks_of(edit))]
    keys = [(name, key) for name, block in blocks if (key := source_key(block))]
    defined = {name for name, key in keys if key != ESTIMATES or name not in library.files["method"]}
    return tuple(name for name in dict(blocks) if name in defined)


def _with_methods(tree: Tree, edits: list[Edit], library: Library, whole: set[str]) -> tuple[Tree, set[str]]:
    """Each method's file lies under the experiment's keys, and those under the words."""
    files = library.files["method"]
    listed = tree["methods"] if isinstance(tree.get("methods"), list) else []
    for name in [*map(str, listed), *(name for edit in edits for name, _ in _blocks_of(edit))]:
        if name in files and name not in whole:
            tree = over_file(tree, name, load_yaml(files[name]))
            whole.add(name)
    for edit in edits:
        tree = edit.applied(tree)
        if edit.deletes and len(edit.place) == 2:  # a method goes back to its file
            whole.discard(edit.place[1])
    return tree, whole
