"""From Hydra's words on the command line to one config tree."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydra.core.override_parser.types import Override

from hybridris.checks import InputError
from hybridris.harness.config.axis_words import axis_edit, expand, swept_values, value_of
from hybridris.harness.config.documents import yaml_text
from hybridris.harness.config.edits import Edit, Tree, over_file
from hybridris.harness.config.errors import config_errors
from hybridris.harness.config.library import BUILT_IN, GROUPS, Library
from hybridris.harness.config.limits import Budget
from hybridris.harness.config.parts import merged_parts, read_yaml
from hybridris.harness.config.schema import source_key
from hybridris.harness.config.stored import as_read, as_written, is_complete
from hybridris.harness.config.tree import place_of, plain
from hybridris.harness.config.words import read_word
from hybridris.harness.plugins.estimate_files import ESTIMATES
from hybridris.harness.plugins.function import Plugin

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
