"""This module holds every use of Hydra, which parses the overrides and orders the ``defaults`` lists.

Hydra has no public interface for either job alone. A new version of Hydra may change the private parts that are used
here. Then only this module has to follow.
"""

import re
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any

from hydra import version
from hydra._internal.config_repository import ConfigRepository
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra._internal.defaults_list import create_defaults_list
from hydra.core.object_type import ObjectType
from hydra.core.override_parser import types
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.utils import setup_globals
from hydra.errors import HydraException
from hydra.plugins.config_source import ConfigResult, ConfigSource
from omegaconf import OmegaConf

from hybridris.checks import InputError
from hybridris.harness.config.tree import MAX_INCLUDES

_MAX_REQUESTS = 4 * MAX_INCLUDES  # Hydra asks for each file a few times
_HEADER_LENGTH = 512  # the characters in which Hydra looks for `# @package`
_TOO_MANY_FILES = f"The defaults lists include more files than the limit of {MAX_INCLUDES}, or a file includes itself."

HydraError = HydraException
ReadDefaults = Callable[[str], tuple[list[Any], str]]  # from a file's name to its ``defaults`` list and its text


@dataclass(frozen=True)
class Quoted:
    """A Quoted is a text that stood in quotes in an override."""

    text: str


class Override:
    """An Override is one word of the command line, such as ``trials=5``, as Hydra's grammar reads it.

    A word that the grammar does not accept raises ``HydraError``.
    """

    def __init__(self, word: str) -> None:
        self._parsed = OverridesParser.create().parse_override(word)
        self.word = word
        self.key = self._parsed.key_or_group
        self.full_key = self._parsed.get_key_element()  # with its + or ~, and its @package
        self.has_package = self._parsed.package is not None
        self.adds = self._parsed.is_add()
        self.deletes = self._parsed.is_delete()

    def has_several_values(self) -> bool:
        """Return whether the word gives several values, as ``seed=1,2`` and ``seed=range(5)`` do."""
        return self._parsed.is_sweep_override()

    def value(self) -> Any:
        """Return the value of a word that gives one value, in plain types."""
        return self._parsed.value()

    @property
    def value_with_quotes(self) -> Any:
        """This is the value of a word that gives one value, with a ``Quoted`` for each text in quotes."""
        return _mark_quotes(self._parsed._value)

    @property
    def choices(self) -> list[Any] | None:
        """These are the values of a word such as ``seed=1,2``, with ``Quoted`` texts. Other words have None."""
        sweep = self._parsed._value
        return _mark_quotes(sweep.list) if isinstance(sweep, types.ChoiceSweep) else None

    @property
    def range(self) -> tuple[Any, Any, Any] | None:
        """These are the start, stop and step of a word such as ``seed=range(5)``. Other words have None."""
        sweep = self._parsed._value
        return (sweep.start, sweep.stop, sweep.step) if isinstance(sweep, types.RangeSweep) else None

    def count_range(self, at_most: int) -> int:
        """Count the values of the word's range, but stop at ``at_most``."""
        sweep = self._parsed._value
        assert isinstance(sweep, types.RangeSweep)
        return sum(1 for _ in islice(sweep.range(), at_most))

    def split(self) -> list[str]:
        """Return one word for each value, as a multirun needs them."""
        (runs,) = BasicSweeper.split_arguments([self._parsed], None)
        return [run[0] for run in runs]


def _mark_quotes(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _mark_quotes(item) for key, item in value.items()}  # the grammar has no quoted keys
    if isinstance(value, list):
        return [_mark_quotes(item) for item in value]
    return Quoted(value.text) if isinstance(value, types.QuotedString) else value


def quote(text: str) -> str:
    """Put ``text`` in quotes, so that the grammar reads it as it is."""
    return str(types.QuotedString(text, types.Quote.single).with_quotes())


@cache
def register_resolvers() -> None:
    """Register Hydra's resolvers, such as ``${now:...}``, with OmegaConf."""
    setup_globals()


def order_files(
    paths: dict[str, Path], groups: Collection[str], read_defaults: ReadDefaults, choices: Sequence[Override]
) -> tuple[list[tuple[str, str]], dict[str, str | None]]:
    """Follow the ``defaults`` lists from the file named "config", with ``choices`` such as ``experiment=ula_snr``.

    ``paths`` has every file by its name, such as "scenario/path_rich". Return the files in the order of merging, each
    as its name and the dotted key that its content goes under. Also return the file that is chosen in each group.
    """
    repository = _Repository(paths, groups, read_defaults)
    overrides = [choice._parsed for choice in choices]
    with _behave_as_version_1_3(), warnings.catch_warnings(action="ignore"):
        try:
            found = create_defaults_list(repository, "config", overrides, prepend_hydra=False, skip_missing=False)
        except RecursionError:
            raise InputError(_TOO_MANY_FILES) from None
        except InputError:
            raise
        except (ValueError, AssertionError) as error:
            cause = str(error).strip().partition("\n")[0].rstrip(".") or "an entry is not valid"
            raise InputError(f"A defaults list cannot be read: {cause}.") from None
    if len(found.defaults) > MAX_INCLUDES:
        raise InputError(_TOO_MANY_FILES)
    files = [(_normalize_name(str(file.config_path)), file.package or "") for file in found.defaults]
    return files, found.overrides.known_choices


class _Repository(ConfigRepository):
    """A _Repository reads a file only when Hydra asks for it, and shows Hydra only its header and ``defaults``."""

    def __init__(self, paths: dict[str, Path], groups: Collection[str], read_defaults: ReadDefaults) -> None:
        self.sources = []
        self._paths = paths
        self._groups = groups
        self._read_defaults = read_defaults
        self._results: dict[str, ConfigResult] = {}
        self._requests = 0

    def load_config(self, config_path: str) -> ConfigResult | None:
        self._requests += 1
        if self._requests > _MAX_REQUESTS:
            raise InputError(_TOO_MANY_FILES)
        name = _normalize_name(config_path)
        if name in self._paths and name not in self._results:
            defaults, text = self._read_defaults(name)
            entries = OmegaConf.create(defaults)
            header = ConfigSource._get_header_dict(text[:_HEADER_LENGTH])
            self._results[name] = ConfigResult(
                "main", str(self._paths[name]), OmegaConf.create(), header, self._create_defaults_list(name, entries)
            )
        return self._results.get(name)

    def group_exists(self, config_path: str) -> bool:
        return config_path in self._groups

    def config_exists(self, config_path: str) -> bool:
        return _normalize_name(config_path) in self._paths

    def get_group_options(self, group_name: str, results_filter: ObjectType | None = ObjectType.CONFIG) -> list[str]:
        return sorted(name.partition("/")[2] for name in self._paths if name.startswith(f"{group_name}/"))


def _normalize_name(config_path: str) -> str:
    """Remove ``folder/../``, a leading slash and ``.yaml`` from a path in a ``defaults`` list."""
    return re.sub(r"[^/]+/\.\./|^/|\.yaml$", "", config_path)


@contextmanager
def _behave_as_version_1_3() -> Iterator[None]:
    """Set Hydra's ``version_base`` for a moment. It is global, and the caller may be a Hydra program with its own."""
    before = version.getbase()
    version.setbase("1.3")
    try:
        yield
    finally:
        version.VersionBase.instance().version_base = before
