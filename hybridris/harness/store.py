"""This module keeps finished trials in SQLite, which keeps each commit whole through a kill or a full disk."""

import os
import sqlite3
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from hybridris.checks import InputError
from hybridris.harness.jobs import Job
from hybridris.harness.lock import check_lock_held, has_record_locks
from hybridris.harness.plugins.function import Packed, Plugin
from hybridris.harness.plugins.watch import Dependency, Reads
from hybridris.harness.trial import Outcome
from hybridris.harness.workers.pool import Row

STORE_FILE = "store.sqlite"
# These names are a stored format, and must stay. A column `cell` holds the key of a job, and the table `cells` lists
# the jobs of each method. The table `reads` lists the files that the trials of a user's function depend on. There, a
# `cell` may also be the key of a metric in `scores`, or that of a trained method in `trained`.
_SCHEMA = """
CREATE TABLE IF NOT EXISTS trials (
    cell TEXT, trial INTEGER, nmse REAL, seconds REAL, online_seconds REAL, iterations INTEGER, converged INTEGER,
    warnings INTEGER, angle_error REAL, error TEXT, PRIMARY KEY (cell, trial)
) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS reads (
    cell TEXT, kind TEXT, path BLOB, fingerprint TEXT, PRIMARY KEY (cell, kind, path, fingerprint)
) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS cells (method TEXT, cell TEXT, PRIMARY KEY (method, cell)) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS scores (
    cell TEXT, trial INTEGER, metric TEXT, value REAL, PRIMARY KEY (cell, trial, metric)
) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS trained (cell TEXT PRIMARY KEY, seconds REAL, data BLOB);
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
        """Store these trials in one commit, with their scores and the files that they read."""
        trials = [(row.job_key, row.trial, *row.outcome) for row in rows]
        reads = [_encode_read(row.job_key, *read) for row in rows for read in (row.reads or {}).items()]
        reads += [_encode_read(key, *read) for row in rows for key, _, own in row.scores for read in own.items()]
        scores = [(row.job_key, row.trial, key, value) for row in rows for key, value, _ in row.scores]
        placeholders = ", ".join("?" for _ in ("cell", "trial", *Outcome._fields))
        with self._open_transaction() as database:
            database.executemany(f"INSERT OR REPLACE INTO trials VALUES ({placeholders})", trials)
            # The scores of other metrics belong to the estimate that is replaced.
            database.executemany("DELETE FROM scores WHERE cell = ? AND trial = ?", [row[:2] for row in rows])
            database.executemany("INSERT INTO scores VALUES (?, ?, ?, ?)", scores)
            database.executemany("INSERT OR IGNORE INTO reads VALUES (?, ?, ?, ?)", reads)

    def copy_trials(self, other_folder: Path, keys: Iterable[str], trials: int) -> None:
        """Copy the first ``trials`` trials of these jobs from the store of another folder, unless they failed there."""
        query = "SELECT * FROM trials WHERE cell = ? AND trial < ? AND error = ''"
        rows = _read_unclaimed(other_folder, query, [(key, trials) for key in keys])
        if new := [Row(key, trial, Outcome(*rest)) for key, trial, *rest in rows if not self.has_success(key, trial)]:
            self.add(new)

    def has_success(self, key: str, trial: int, metrics: Sequence[str] = ()) -> bool:
        """Return whether a trial is stored without an error. The next run thus tries a failed trial again."""
        return bool(self._count_successes(key, range(trial, trial + 1), metrics))

    def count_successes(self, key: str, trials: int, metrics: Sequence[str] = ()) -> int:
        """Count how many of the first ``trials`` trials of a job are stored without an error, and have the metrics."""
        return self._count_successes(key, range(trials), metrics)

    def _count_successes(self, key: str, trials: range, metrics: Sequence[str]) -> int:
        query = "SELECT count(*) FROM trials AS t WHERE cell = ? AND trial >= ? AND trial < ? AND error = ''"
        query += " AND EXISTS (SELECT 1 FROM scores WHERE cell = t.cell AND trial = t.trial AND metric = ?)" * len(
            metrics
        )
        with self._lock:
            return int(self._connection.execute(query, (key, trials.start, trials.stop, *metrics)).fetchone()[0])

    def read_scores(self, key: str, metric: str) -> dict[int, float | None]:
        """Return the values of a user's metric for a job, by trial. SQLite has None for NaN."""
        return dict(
            self._connection.execute("SELECT trial, value FROM scores WHERE cell = ? AND metric = ?", (key, metric))
        )

    def add_trained(self, key: str, seconds: float, data: bytes, reads: Reads) -> None:
        """Store the pickle of a trained method, with its training time and the files that the training read."""
        with self._open_transaction() as database:
            if len(data) >= database.getlimit(sqlite3.SQLITE_LIMIT_LENGTH) - 100:
                raise InputError(
                    f"A trained method takes {len(data) / 1e9:.1f} GB to store. Do not let it keep its samples."
                )
            database.execute("INSERT OR REPLACE INTO trained VALUES (?, ?, ?)", (key, seconds, data))
            rows = [_encode_read(key, *read) for read in reads.items()]
            database.executemany("INSERT OR IGNORE INTO reads VALUES (?, ?, ?, ?)", rows)

    def read_training_seconds(self, key: str | None) -> float | None:
        """Return the time that a method's training took, or None if no such trained method is stored."""
        rows = self._connection.execute("SELECT seconds FROM trained WHERE cell = ?", (key,)).fetchall()
        return float(rows[0][0]) if rows else None

    def read_outcomes(self, key: str, trials: int) -> Iterator[tuple[int, Outcome]]:
        """Yield the number and the outcome of the first ``trials`` trials of a job, including those that failed."""
        query = "SELECT * FROM trials WHERE cell = ? AND trial < ? ORDER BY trial"
        return ((row[1], Outcome(*row[2:])) for row in self._connection.execute(query, (key, trials)))

    def delete_trials(self, keys: Iterable[str]) -> None:
        """Delete all that is stored under these keys of jobs, metrics and trained methods."""
        jobs = [(key,) for key in keys]
        with self._open_transaction() as database:
            for table in ("trials", "reads", "scores", "trained"):
                database.executemany(f"DELETE FROM {table} WHERE cell = ?", jobs)
            database.executemany("DELETE FROM scores WHERE metric = ?", jobs)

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
    try:
        with closing(_connect(folder)) as connection:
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


def _connect(folder: Path) -> sqlite3.Connection:
    path = (folder / STORE_FILE).absolute()
    # With nolock=1 in place of vfs=unix-none, SQLite could not roll back the journal that a kill leaves.
    address = str(path) if has_record_locks(folder) else f"{path.as_uri()}?vfs=unix-none"
    return sqlite3.connect(address, timeout=60, check_same_thread=False, uri=True)


def _read_unclaimed(folder: Path, query: str, arguments: Sequence[tuple[object, ...]]) -> list[Any]:
    """Return the rows of ``query`` for each of the ``arguments``. A store that is missing or unreadable gives none."""
    if arguments and (folder / STORE_FILE).is_file():
        with suppress(sqlite3.Error), closing(_connect(folder)) as connection:
            return [row for values in arguments for row in connection.execute(query, values)]
    return []


def read_trained(folder: Path, job: Job) -> Plugin:
    """Return the trained method of a job. This only reads, so the folder need not be claimed."""
    rows = _read_unclaimed(folder, "SELECT data FROM trained WHERE cell = ?", [(job.learning_key,)])
    if not rows or job.spec.plugin is None:
        raise InputError(
            f"{folder} holds no trained {job.spec.method} for the present code and keys. Repeat the run to train it."
        )
    return replace(job.spec.plugin, packed=Packed(str(job.learning_key), (), rows[0][0]))


def _update_schema(connection: sqlite3.Connection) -> None:
    connection.executescript(_SCHEMA)
    columns = {name for _, name, *_ in connection.execute("PRAGMA table_info(trials)")}
    for name in _ADDED_COLUMNS:
        if name not in columns:
            connection.execute(f"ALTER TABLE trials ADD COLUMN {name} REAL")
