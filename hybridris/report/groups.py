"""The rows of a result table by method and swept values, without a scan for each."""

from typing import Any

import pandas as pd

from hybridris.files.writing import as_text
from hybridris.harness.export import cell_text
from hybridris.types import IndexArray


class Groups:
    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table
        self._by_keys: dict[tuple[str, ...], dict[Any, Any]] = {}

    def positions(self, method: str, point: dict[str, Any]) -> IndexArray:
        """In the table's order. Raises KeyError if there are none."""
        keys = tuple(point)
        if keys not in self._by_keys:
            self._by_keys[keys] = self.table.groupby(["method", *map(as_text, keys)] if keys else "method").indices
        labels = tuple(map(cell_text, [method, *point.values()]))
        found: IndexArray | None = self._by_keys[keys].get(labels if keys else labels[0])
        if found is None:
            raise KeyError(f"{method} at {point}" if point else method)
        return found
