"""This module keeps finished trials in SQLite, which keeps each commit whole through a kill or a full disk."""

import os
import sqlite3
import threading
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from hybridris.checks import InputError
from hybridris.harness.lock import check_lock_held, has_record_locks
from hybridris.harness.plugins.watch import Dependency
from hybridris.harness.trial import Outcome
from hybridris.harness.workers.pool import Row

STORE_FILE = "store.sqlite"
# These names are a stored format, and must stay. A column `cell` holds the key of a job, and the table `cells` lists
# the jobs of each method. The table `reads` lists the files that the trials of a user's function depend on.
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
# The columns of `trials` that older formats lack.
_ADDED_COLUMNS = ("rate", "perfect_rate", "expected_nmse", "gain_lost_db", "position_error_m")


class Store:
    """A Store holds the outcome of every trial that was run in a folder, under the key of its job."""

    def __init__(self, connection: sqlite3.Connection, folder: Path) -> None:
        self._folder = folder
        self._connection = connection
        self._lock = threading.Lock()  # joblib calls ``has_success`` from its own threads

    @contextmanager
    def _open_transaction(self) -> Iterator[sqlite3.Connection]:
        check_lock_held(self._folder)
        with self._lock, self._connection:
            yield self._connection

    def add(self, rows: list[Row]) -> None:
        """Store these trials in one commit, with the files that they read."""
        trials = [(row.job_key, row.trial, *row.outcome) for row in rows]
        reads = [_encode_read(row.job_key, *read) for row in rows for read in (row.reads or {}).items()]
        placeholders = ", ".join("?" for _ in ("cell", "trial", *Outcome._fields))
        with self._open_transaction() as database:
            database.executemany(f"INSERT OR REPLACE INTO trials VALUES ({placeholders})", trials)
            database.executemany("INSERT OR IGNORE INTO reads VALUES (?, ?, ?, ?)", reads)

    def has_success(self, key: str, trial: int) -> bool:
        """Return whether a trial is stored without an error. The next run thus tries a failed trial again."""
        query = "SELECT 1 FROM trials WHERE cell = ? AND trial = ? AND error = ''"
        with self._lock:
            return bool(self._connection.execute(query, (key, trial)).fetchall())

    def count_successes(self, key: str, trials: int) -> int:
        """Count how many of the first ``trials`` trials of a job are stored without an error."""
        query = "SELECT count(*) FROM trials WHERE cell = ? AND trial < ? AND error = ''"
        return int(self._connection.execute(query, (key, trials)).fetchone()[0])

    def read_outcomes(self, key: str, trials: int) -> Iterator[tuple[int, Outcome]]:
        """Yield the number and the outcome of the first ``trials`` trials of a job, including those that failed."""
        query = "SELECT * FROM trials WHERE cell = ? AND trial < ? ORDER BY trial"
        return ((row[1], Outcome(*row[2:])) for row in self._connection.execute(query, (key, trials)))

    def delete_trials(self, keys: Iterable[str]) -> None:
        """Delete all the trials of these jobs, and the record of what they read."""
        jobs = [(key,) for key in keys]
        with self._open_transaction() as database:
            for table in ("trials", "reads"):
                database.executemany(f"DELETE FROM {table} WHERE cell = ?", jobs)

    def register_jobs(self, jobs: Iterable[tuple[str, str]]) -> None:
        """Record pairs of a method's name and a job's key, so that later runs can find these jobs too."""
        with self._open_transaction() as database:
            database.executemany("INSERT OR IGNORE INTO cells VALUES (?, ?)", jobs)

    def list_job_keys(self, method: str) -> list[str]:
        return [key for (key,) in self._connection.execute("SELECT cell FROM cells WHERE method = ?", (method,))]

    def list_reads(self, key: str) -> list[tuple[Dependency, str]]:
        """Return what the trials of a job depend on, once for each fingerprint that it was seen with."""
        rows = self._connection.execute("SELECT kind, path, fingerprint FROM reads WHERE cell = ?", (key,))
        return [((kind, os.fsdecode(path)), fingerprint) for kind, path, fingerprint in rows]

    def replace_reads(self, reads: Iterable[tuple[str, Dependency, str]]) -> None:
        """Give each pair of a job's key and a dependency one new fingerprint, in place of all its old ones."""
        rows = [_encode_read(*read) for read in reads]
        with self._open_transaction() as database:
            query = "DELETE FROM reads WHERE cell = ? AND kind = ? AND path = ?"
            database.executemany(query, [row[:3] for row in rows])
            database.executemany("INSERT OR IGNORE INTO reads VALUES (?, ?, ?, ?)", rows)


def _encode_read(key: str, dependency: Dependency, fingerprint: str) -> tuple[str, str, bytes, str]:
    kind, path = dependency
    return key, kind, os.fsencode(path), fingerprint


@contextmanager
def open_store(folder: Path) -> Iterator[Store]:
    """Open or create the store of a folder, and turn SQLite's errors into messages for the user.

    The caller must have claimed the folder. Where SQLite cannot lock, nothing else keeps other writers out.
    """
    path = folder / STORE_FILE
    # With nolock=1 in place of vfs=unix-none, SQLite could not roll back the journal that a kill leaves.
    address = str(path.absolute()) if has_record_locks(folder) else f"{path.absolute().as_uri()}?vfs=unix-none"
    try:
        with closing(sqlite3.connect(address, timeout=60, check_same_thread=False, uri=True)) as connection:
            _update_schema(connection)
            yield Store(connection, folder)
    except sqlite3.OperationalError as error:
        raise InputError(
            f"{path} cannot be written ({error}). The finished trials are kept. Make room on the disk, and run the "
            "same command again to resume."
        ) from None
    except sqlite3.DatabaseError as error:
        raise InputError(
            f"{path} is damaged ({error}), so its trials cannot be reused. Remove it, and run the same command again "
            "to recompute them."
        ) from None


def _update_schema(connection: sqlite3.Connection) -> None:
    connection.executescript(_SCHEMA)
    columns = {name for _, name, *_ in connection.execute("PRAGMA table_info(trials)")}
    for name in _ADDED_COLUMNS:
        if name not in columns:
            connection.execute(f"ALTER TABLE trials ADD COLUMN {name} REAL")
