"""Finished trials in SQLite, which keeps each commit whole through a kill or a full disk."""

import os
import sqlite3
import threading
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from hybridris.checks import InputError
from hybridris.harness.lock import check_held, has_record_locks
from hybridris.harness.plugins.watch import Source
from hybridris.harness.trial import Outcome
from hybridris.harness.workers.pool import Row

STORE = "store.sqlite"
_SCHEMA = """
CREATE TABLE IF NOT EXISTS trials (
    cell TEXT, trial INTEGER, nmse REAL, seconds REAL, online_seconds REAL, iterations INTEGER, converged INTEGER,
    warnings INTEGER, angle_error REAL, error TEXT, PRIMARY KEY (cell, trial)
) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS reads (
    cell TEXT, kind TEXT, path BLOB, fingerprint TEXT, PRIMARY KEY (cell, kind, path, fingerprint)
) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS cells (method TEXT, cell TEXT, PRIMARY KEY (method, cell)) WITHOUT ROWID;
"""
_ADDED_COLUMNS = ("rate", "perfect_rate")  # of trials, which a store of format 1 lacks


class Store:
    def __init__(self, connection: sqlite3.Connection, folder: Path) -> None:
        self._folder = folder
        self._connection = connection
        self._lock = threading.Lock()  # joblib asks what is missing from threads of its own

    @contextmanager
    def _change(self) -> Iterator[sqlite3.Connection]:
        check_held(self._folder)
        with self._lock, self._connection:
            yield self._connection

    def add(self, rows: list[Row]) -> None:
        trials = [(row.job, row.trial, *row.outcome) for row in rows]
        reads = [_read_row(row.job, *read) for row in rows for read in (row.reads or {}).items()]
        with self._change() as change:
            change.executemany(f"INSERT OR REPLACE INTO trials VALUES (?, ?{', ?' * len(Outcome._fields)})", trials)
            change.executemany("INSERT OR IGNORE INTO reads VALUES (?, ?, ?, ?)", reads)

    def enrol(self, jobs: Iterable[tuple[str, str]]) -> None:
        """Each as a method's name and a key, so that ``cells_of`` finds those of earlier commands too."""
        with self._change() as change:
            change.executemany("INSERT OR IGNORE INTO cells VALUES (?, ?)", jobs)

    def cells_of(self, method: str) -> list[str]:
        return [key for (key,) in self._connection.execute("SELECT cell FROM cells WHERE method = ?", (method,))]

    def forget(self, keys: Iterable[str]) -> None:
        jobs = [(key,) for key in keys]
        with self._change() as change:
            for table in ("trials", "reads"):
                change.executemany(f"DELETE FROM {table} WHERE cell = ?", jobs)

    def reads(self, key: str) -> list[tuple[Source, str]]:
        """What a cell's trials depend on, once for each fingerprint that it was seen with."""
        rows = self._connection.execute("SELECT kind, path, fingerprint FROM reads WHERE cell = ?", (key,))
        return [((kind, os.fsdecode(path)), mark) for kind, path, mark in rows]

    def replace_reads(self, reads: Iterable[tuple[str, Source, str]]) -> None:
        rows = [_read_row(*read) for read in reads]
        with self._change() as change:
            change.executemany("DELETE FROM reads WHERE cell = ? AND kind = ? AND path = ?", [row[:3] for row in rows])
            change.executemany("INSERT OR IGNORE INTO reads VALUES (?, ?, ?, ?)", rows)

    def count(self, key: str, trials: int) -> int:
        """Of those that ``has`` finds."""
        query = "SELECT count(*) FROM trials WHERE cell = ? AND trial < ? AND error = ''"
        return int(self._connection.execute(query, (key, trials)).fetchone()[0])

    def has(self, key: str, trial: int) -> bool:
        """A failed trial does not count, so that the next run tries it again."""
        query = "SELECT 1 FROM trials WHERE cell = ? AND trial = ? AND error = ''"
        with self._lock:
            return bool(self._connection.execute(query, (key, trial)).fetchall())

    def outcomes(self, key: str, trials: int) -> Iterator[tuple[int, Outcome]]:
        query = "SELECT * FROM trials WHERE cell = ? AND trial < ? ORDER BY trial"
        return ((row[1], Outcome(*row[2:])) for row in self._connection.execute(query, (key, trials)))


def _read_row(key: str, source: Source, mark: str) -> tuple[str, str, bytes, str]:
    return key, source[0], os.fsencode(source[1]), mark


def _prepare(connection: sqlite3.Connection) -> None:
    connection.executescript(_SCHEMA)
    present = {name for _, name, *_ in connection.execute("PRAGMA table_info(trials)")}
    for name in (name for name in _ADDED_COLUMNS if name not in present):
        connection.execute(f"ALTER TABLE trials ADD COLUMN {name} REAL")


@contextmanager
def open_store(folder: Path) -> Iterator[Store]:
    """``folder`` must have been claimed: where SQLite cannot lock, that alone keeps other writers out."""
    path = (folder / STORE).absolute()
    # With nolock=1 in its place, SQLite could not roll back the journal that a kill leaves.
    address = str(path) if has_record_locks(folder) else f"{path.as_uri()}?vfs=unix-none"
    try:
        with closing(sqlite3.connect(address, timeout=60, check_same_thread=False, uri=True)) as connection:
            _prepare(connection)
            yield Store(connection, folder)
    except sqlite3.OperationalError as error:
        raise InputError(
            f"cannot write {folder / STORE} ({error}); finished trials are kept, so make room and run the command again"
        ) from None
    except sqlite3.DatabaseError as error:
        raise InputError(f"{folder / STORE} is damaged ({error}): remove it to compute the trials anew") from None
