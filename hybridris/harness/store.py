"""Finished trials in SQLite, which keeps each commit whole through a kill or a full disk."""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from hybridris.checks import InputError
from hybridris.harness.trial import Outcome

STORE = "store.sqlite"
_SCHEMA = """
CREATE TABLE IF NOT EXISTS trials (
    cell TEXT, trial INTEGER, nmse REAL, seconds REAL, online_seconds REAL, iterations INTEGER, converged INTEGER,
    warnings INTEGER, angle_error REAL, error TEXT, PRIMARY KEY (cell, trial)
) WITHOUT ROWID
"""


class Store:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def add(self, rows: Iterable[tuple[str, int, Outcome]]) -> None:
        with self._connection:
            values = [(key, trial, *outcome) for key, trial, outcome in rows]
            self._connection.executemany("INSERT OR REPLACE INTO trials VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", values)

    def has(self, key: str, trial: int) -> bool:
        """A failed trial does not count, so that the next run tries it again."""
        query = "SELECT 1 FROM trials WHERE cell = ? AND trial = ? AND error = ''"
        return self._connection.execute(query, (key, trial)).fetchone() is not None

    def outcomes(self, key: str, trials: int) -> Iterator[tuple[int, Outcome]]:
        query = "SELECT * FROM trials WHERE cell = ? AND trial < ? ORDER BY trial"
        return ((row[1], Outcome(*row[2:])) for row in self._connection.execute(query, (key, trials)))


@contextmanager
def open_store(folder: Path) -> Iterator[Store]:
    try:
        with closing(sqlite3.connect(folder / STORE, timeout=60, check_same_thread=False)) as connection:
            connection.execute(_SCHEMA)
            yield Store(connection)
    except sqlite3.OperationalError as error:
        raise InputError(
            f"cannot write {folder / STORE} ({error}); finished trials are kept, so make room and run the command again"
        ) from None
    except sqlite3.DatabaseError as error:
        raise InputError(f"{folder / STORE} is damaged ({error}): remove it to compute the trials anew") from None
