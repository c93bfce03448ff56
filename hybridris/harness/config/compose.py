"""This module merges the YAML files and the words of a command into one config tree.

The files come from the package's conf/ folder and from the user's folders. They are merged in the order of Hydra's
``defaults`` lists. For a method, the experiment wins over the method's file. The words win over all files.

The module also writes a run's config.yaml, and reads it back.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

from hybridris.checks import InputError, make_unknown_error
from hybridris.harness.config.aliases import rename_place
from hybridris.harness.config.hydra_internals import Override, order_files
from hybridris.harness.config.interpolation import escape, unescape
from hybridris.harness.config.overrides import (
    Edit,
    merge_at,
    merge_method_file,
    read_axis_word,
    read_swept_values,
    read_value,
    read_word,
    split_word,
    translate_config_errors,
)
from hybridris.harness.config.schema import PER_POINT_KEYS, find_source_key
from hybridris.harness.config.tree import MAX_INCLUDES, MAX_RUNS, Budget, Tree, check_limit, copy_plain, split_key
from hybridris.harness.config.yaml_files import CODING_LINE, format_yaml, parse_yaml, read_text
from hybridris.harness.plugins.estimate_files import ESTIMATES
from hybridris.harness.plugins.function import Plugin

GROUPS = ("experiment", "scenario", "method")
_PACKAGE = Path(__file__).parents[2]
_BUILT_IN = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"  # a wheel, or a checkout
_LINE_START = re.compile(r"^[ \xa0-]*+(?:[\w./ ]++:[ \xa0]*)?", re.MULTILINE)  # the indent, dashes and key
# These keys mark a stored config: every version has stored them all, and nobody writes them all by hand.
_STORED_KEYS = {"name", "kind", "trials", "seed", "scenario", "methods", "method", "sweep", "plot", "jobs", "out"}
_STORED_SCENARIO = {
    "carrier_hz",
    "spacing",
    "fixed_bs_cosines",
    "directions",
    "pcr_db",
    "first_block_pilots",
    "channels",
}


class Library:
    """A Library holds the YAML files of the experiments, scenarios and methods, by group and name.

    A file in one of the user's ``folders`` hides a built-in file of the same name.
    """

    def __init__(self, folders: Sequence[Path] = ()) -> None:
        self.folders = [folder.resolve() for folder in folders]
        for folder in folders:
            if not folder.is_dir():
                raise InputError(f"The config folder {folder} does not exist.")
        self.files = {
            group: {
                path.stem: path
                for folder in (_BUILT_IN, *self.folders)
                for path in sorted((folder / group).glob("[!.]*"))
                if path.suffix.lower() in (".yaml", ".yml") and path.is_file()
            }
            for group in GROUPS
        }

    def list_names(self, group: str) -> list[str]:
        """List the names in a group, except those with a leading underscore, which are only parts of other files."""
        return [name for name in self.files[group] if not name.startswith("_")]

    def find_path(self, group: str, name: str) -> Path:
        """Return the path of a file, or refuse a name that the group does not have."""
        if name not in self.files[group]:
            raise make_unknown_error(group, name, self.list_names(group))
        return self.files[group][name]

    def describe(self, group: str, name: str) -> str:
        """Return the first line of a file's opening comment, or the reason why the file is unreadable."""
        try:
            lines = read_text(self.find_path(group, name)).splitlines()
        except InputError as error:
            return f"The file is unreadable. {error}"
        lines = [line for line in lines if "@package" not in line and not CODING_LINE.match(line)]
        return lines[0].lstrip("# ") if lines and lines[0].startswith("#") else ""


@dataclass(frozen=True)
class ComposedConfig:
    """A ComposedConfig is a merged config that is not checked yet, with what the checks must know of its origin."""

    tree: Tree  # with its interpolations unresolved
    overridden: frozenset[str]  # the keys that the command line set
    library: Library
    files: tuple[Path, ...]  # all that it could have read
    inline_methods: tuple[str, ...] = ()  # whose function or estimator is named outside a method file
    complete_methods: frozenset[str] = frozenset()  # that need nothing more from their file
    is_repeat: bool = False  # whether it starts from the stored config of an earlier run
    functions: dict[str, Plugin] = field(default_factory=dict)  # that were passed from Python, by method
    passed: dict[str, dict[str, Any]] = field(default_factory=dict)  # other plug-ins and arrays, by key and by name


@dataclass
class _Words:
    """A _Words holds the words of one run, sorted by what they do."""

    choices: list[Override] = field(default_factory=list)  # of an experiment or a scenario
    edits: list[Edit] = field(default_factory=list)
    only_methods: list[str] = field(default_factory=list)  # from method=NAME
    added_methods: list[str] = field(default_factory=list)  # from +method=NAME


def expand_multirun(words: Sequence[str]) -> list[list[str]]:
    """Return the words of each run of a multirun (``-m``)."""
    alternatives = dict(map(split_word, words))
    check_limit(math.prod(map(len, alternatives.values())), MAX_RUNS, "The multirun", "runs")
    return [list(run) for run in product(*alternatives.values())]


def compose(
    words: Sequence[str | Edit], library: Library, primary: Path | None = None, *, spare_studies: bool = False
) -> ComposedConfig:
    """Merge the files that ``words`` choose, and apply the other words to the result.

    The file ``primary`` replaces conf/config.yaml. With ``spare_studies``, an experiment that runs no methods ignores
    the words that are about methods.
    """
    given = _sort_words(words, library)
    paths = {"config": primary or _BUILT_IN / "config.yaml"}
    paths |= {f"{group}/{name}": path for group in GROUPS for name, path in library.files[group].items()}
    tree, experiment = _merge_files(paths, given.choices)
    if spare_studies and not tree.get("methods"):
        given = _Words(given.choices, [edit for edit in given.edits if not _is_about_methods(edit)])

    is_repeat = primary is not None and experiment is None and _is_stored(tree)
    if is_repeat and primary and primary.with_name("run.json").is_file():
        # A run stores its axes expanded, so an item that looks like a range was text to that run.
        tree["sweep"] = {
            key: copy_plain(axis) if isinstance(axis, list) else axis for key, axis in tree["sweep"].items()
        }

    method_edits = [edit for edit in given.edits if edit.place[0] == "method"]
    with translate_config_errors():
        for edit in given.edits:
            if edit.place[0] != "method":
                tree = edit.apply(tree)
        tree = _choose_methods(tree, given)
        inline = _find_inline_methods(tree, method_edits, library)
        complete = set(tree["method"]) if is_repeat else set()
        tree, complete = _merge_methods(tree, method_edits, library, complete)
    if tree.get("name") is None:
        tree["name"] = experiment or (primary.stem if primary else "run")

    Budget("The config").spend_on(tree)
    tree = {key: value if key == "sweep" else copy_plain(value) for key, value in tree.items()}  # axes stay marked
    overridden = {".".join(rename_place(edit.place, tree)) for edit in given.edits}
    if given.only_methods:
        overridden.add("methods")
    return ComposedConfig(
        tree, frozenset(overridden), library, tuple(paths.values()), inline, frozenset(complete), is_repeat
    )


def _sort_words(words: Sequence[str | Edit], library: Library) -> _Words:
    given = _Words()
    for word in words:
        if isinstance(word, Edit):
            given.edits.append(word)
        elif axis := read_axis_word(word):
            given.edits.append(axis)
        else:
            _add_override(given, read_word(word), library)
    return given


def _add_override(given: _Words, override: Override, library: Library) -> None:
    key = override.key
    if key.startswith(("hydra.", "hydra/")):
        raise InputError(f"{key} has no effect here. Use out= for the folder, and jobs= or backend= for the workers.")
    if override.has_several_values():
        given.edits.append(Edit(split_key(key), read_swept_values(override)))
    elif key not in GROUPS or isinstance(override.value(), dict):
        if override.has_package or not split_key(key):
            raise InputError(f"{override.word} names neither a key nor a group of files ({', '.join(GROUPS)}).")
        # Any key is accepted here, so that the check against the schema can refuse a wrong one with the valid choices.
        given.edits.append(Edit(split_key(key), read_value(override), override.deletes))
    elif override.deletes:
        given.choices.append(override)
    elif key == "method":
        value = override.value()
        names = given.added_methods if override.adds else given.only_methods
        for name in map(str, value if isinstance(value, list) else [value]):
            library.find_path(key, name)  # refuses an unknown name
            names.append(name)
    else:
        name = str(override.value())
        library.find_path(key, name)
        given.choices.append(read_word(f"{key}='{name}'"))


def _is_about_methods(edit: Edit) -> bool:
    return edit.place[0] in ("method", "methods", "metric", "metrics") or edit.place == ("plot", "y")


def _merge_files(paths: dict[str, Path], choices: Sequence[Override]) -> tuple[Tree, str | None]:
    """Merge ``paths["config"]`` and the files that it includes. Return the tree and the name of its experiment."""
    contents: dict[str, Tree] = {}

    def read_defaults(name: str) -> tuple[list[Any], str]:
        content, text = _read_yaml(paths[name])
        contents[name] = {key: value for key, value in content.items() if key != "defaults"}
        if name.startswith("experiment/") and "@package" not in text:  # an experiment sets top-level keys
            text = f"# @package _global_\n{text}"
        defaults = content.get("defaults", [])
        if not isinstance(defaults, list):
            raise InputError(f"defaults in {paths[name]} must be a list.")
        check_limit(len(str(defaults).split(",")), MAX_INCLUDES, f"defaults in {paths[name]}", "entries")
        return [entry for entry in copy_plain(defaults) if "hydra/" not in str(entry)], text

    with translate_config_errors():
        files, chosen = order_files(paths, GROUPS, read_defaults, choices)
    tree: Tree = {}
    budget = Budget("The config")
    for name, package in files:
        place = split_key(package)
        budget.spend_on(contents[name], len(place))
        tree = merge_at(tree, place, contents[name])
    tree.pop("hydra", None)
    return tree, chosen.get("experiment")


def _is_stored(tree: Tree) -> bool:
    """Return whether a run wrote this config. Only the content counts, so a copy or ``--cfg job`` output does too."""
    if not set(tree) >= _STORED_KEYS or not all(isinstance(tree[key], dict) for key in (*PER_POINT_KEYS, "sweep")):
        return False
    if not set(tree["scenario"]) >= _STORED_SCENARIO:
        return False
    return all(isinstance(keys, dict) and "label" in keys and find_source_key(keys) for keys in tree["method"].values())


def _choose_methods(tree: Tree, given: _Words) -> Tree:
    """Apply ``method=NAME`` and ``+method=NAME`` to the list ``methods``."""
    methods = given.only_methods or tree.get("methods", [])
    if not (given.only_methods or given.added_methods) or not isinstance(methods, list):
        return tree
    return tree | {"methods": [*methods, *(name for name in given.added_methods if name not in methods)]}


def _iterate_methods(methods: Any) -> Iterator[tuple[str, Tree]]:
    """Yield the name and keys of each method in a value of ``method``, whose shape is not checked yet."""
    if isinstance(methods, dict):
        for name, keys in methods.items():
            yield str(name), keys if isinstance(keys, dict) else {}


def _iterate_edited_methods(edit: Edit) -> Iterator[tuple[str, Tree]]:
    """Yield the name of each method that ``edit`` changes, with the keys that it gives to that method."""
    value = edit.value
    for key in reversed(edit.place[1:]):
        value = {key: value}
    return _iterate_methods(value)


def _find_inline_methods(tree: Tree, edits: list[Edit], library: Library) -> tuple[str, ...]:
    """Return the methods for which the experiment or the words say what to run."""
    methods = list(_iterate_methods(tree.get("method")))
    for edit in edits:
        if not edit.deletes:
            methods += _iterate_edited_methods(edit)
    inline = set()
    for name, keys in methods:
        source = find_source_key(keys)
        is_only_option = source == ESTIMATES and name in library.files["method"]  # the file says what runs
        if source and not is_only_option:
            inline.add(name)
    return tuple(name for name in dict(methods) if name in inline)


def _merge_methods(tree: Tree, edits: list[Edit], library: Library, complete: set[str]) -> tuple[Tree, set[str]]:
    """Merge the files of the listed and edited methods that are not ``complete``, and then apply ``edits``.

    Return the tree, and the methods that are complete in it.
    """
    files = library.files["method"]
    listed = tree["methods"] if isinstance(tree.get("methods"), list) else []
    edited = [name for edit in edits for name, _ in _iterate_edited_methods(edit)]
    for name in [*map(str, listed), *edited]:
        if name in files and name not in complete:
            tree = merge_method_file(tree, name, load_yaml(files[name]))
            complete.add(name)
    for edit in edits:
        tree = edit.apply(tree)
        if edit.deletes and len(edit.place) == 2:  # after ~method.NAME, the method is read from its file again
            complete.discard(edit.place[1])
    return tree, complete


def load_yaml(path: Path, *, stored: bool = False) -> Tree:
    """Read a YAML file of keys and values.

    A ``stored`` file is one that ``dump_yaml`` wrote. Whatever looks like a typeset number in it was text to its run,
    and stays text. Its labels are returned as the figures show them.
    """
    tree, _ = _read_yaml(path, as_typed=not stored)
    if not stored:
        return dict(copy_plain(tree))
    config = {key: value if key in PER_POINT_KEYS else unescape(value) for key, value in tree.items()}
    for _, keys in _iterate_methods(config.get("method")):
        if "label" in keys:
            keys["label"] = unescape(keys["label"])
    return config


def dump_yaml(config: Tree) -> str:
    """Format a plan's config as a run stores it. Only its scenario and its methods may still hold interpolations."""
    return format_yaml({key: value if key in PER_POINT_KEYS else escape(value) for key, value in config.items()})


def _read_yaml(path: Path, *, as_typed: bool = True) -> tuple[Tree, str]:
    """Return the values of a YAML file, and its text."""
    text = read_text(path)
    if as_typed and "\xa0" in text:  # a non-breaking space, as pasted from a web page or a PDF
        text = _LINE_START.sub(lambda start: start[0].replace("\xa0", " "), text)
    with translate_config_errors(path):
        tree = parse_yaml(text, path, as_typed=as_typed) or {}
    if not isinstance(tree, dict):
        raise InputError(f"{path} must hold lines of the form `key: value`.")
    return tree, text
