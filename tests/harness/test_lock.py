"""A folder has one writer, on file systems with locks and without."""

import errno
import json
import os
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import psutil
import pytest

from hybridris.checks import InputError
from hybridris.harness import lock
from hybridris.harness.folder import write_record
from hybridris.harness.lock import has_record_locks, lock_folder

fcntl = pytest.importorskip("fcntl")
ELSEWHERE = {"host": "node7", "kernel": "another", "namespace": "node7"}


def break_locks(monkeypatch, calls=("flock", "lockf"), code=errno.ENOLCK):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    for call in calls:
        monkeypatch.setattr(fcntl, call, refuse)


def leave_marker(folder, **changes):
    marker = folder / ".lock-0123456789abcdef"
    marker.write_text(json.dumps(asdict(lock._describe_this_writer(False)) | changes))
    return marker


@pytest.fixture(autouse=True)
def _quick(monkeypatch):
    monkeypatch.setattr(lock, "_HEARTBEAT_S", 0.02)
    monkeypatch.setattr(lock, "_SILENCE_S", 0.2)


@pytest.mark.parametrize(
    ("calls", "code"),
    [
        (["flock"], errno.ENOSYS),
        (["lockf"], errno.ENOLCK),
        (["flock", "lockf"], errno.EOPNOTSUPP),
        (["flock", "lockf"], errno.EINVAL),
    ],
)
def test_a_second_writer_is_refused_without_locks(tmp_path, monkeypatch, calls, code):
    (tmp_path / ".lock").touch()
    break_locks(monkeypatch, calls, code)
    assert has_record_locks(tmp_path) == ("lockf" not in calls)
    with (
        lock_folder(tmp_path),
        pytest.raises(InputError, match=f"Another run.*process {os.getpid()} on"),
        lock_folder(tmp_path),
    ):
        pass
    assert [path.name for path in tmp_path.iterdir()] in ([".lock"], [])


@pytest.mark.usefixtures("unrendered")
def test_runs_start_without_locks_and_say_so_once(cli, tiny, monkeypatch):
    break_locks(monkeypatch)
    result = cli("run", "-m", *tiny, "methods=[p_omp]", "trials=1", "seed=1,2")
    assert (result.status, result.err.count("no locks")) == (0, 1)
    assert not list(Path().rglob(".lock*"))


def test_writers_with_and_without_locks_see_each_other(tmp_path, monkeypatch):
    with lock_folder(tmp_path), monkeypatch.context() as other:
        break_locks(other)
        with pytest.raises(InputError, match="Another run"), lock_folder(tmp_path):
            pass
    break_locks(monkeypatch)
    with lock_folder(tmp_path):
        monkeypatch.undo()
        with pytest.raises(InputError, match="Another run"), lock_folder(tmp_path):
            pass


def test_a_dead_writer_on_this_host_is_replaced_at_once(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "_has_heartbeat", None)

    def is_replaced(**changes):
        marker = leave_marker(tmp_path, **changes)
        with suppress(InputError), lock_folder(tmp_path):
            pass
        return not marker.exists()

    assert is_replaced(locked=True, host="a container", namespace="its own")
    break_locks(monkeypatch)
    assert is_replaced(started_s=-100)  # its pid has gone to another process
    with subprocess.Popen(["sleep", "60"]) as child:
        writer = {"pid": child.pid, "started_s": lock._read_start_s(psutil.Process(child.pid))}
        refused = not is_replaced(**writer)
        child.kill()
        while psutil.Process(child.pid).status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.01)
        assert refused
        assert is_replaced(**writer)
    assert is_replaced(**writer)


@pytest.mark.parametrize("locked", [True, False])
def test_a_writer_on_another_host_is_known_by_its_heartbeat(tmp_path, monkeypatch, locked):
    monkeypatch.setattr(lock, "_SILENCE_S", 30)
    with monkeypatch.context() as there:
        break_locks(there)
        there.setattr(
            lock, "_describe_this_writer", lambda _: lock._Writer(**ELSEWHERE, pid=5, started_s=0, locked=locked)
        )
        with lock_folder(tmp_path):
            there.undo()
            with pytest.raises(InputError, match=r"process 5 on node7.*Wait for it"), lock_folder(tmp_path):
                pass


@pytest.mark.parametrize("damaged", [False, True])
def test_a_silent_writer_is_replaced_and_stops_if_it_wakes(tmp_path, damaged, caplog, monkeypatch):
    monkeypatch.setattr(lock.log, "handlers", [caplog.handler])
    caplog.set_level("INFO", "hybridris")
    marker = leave_marker(tmp_path, **ELSEWHERE)
    if damaged:
        marker.write_bytes(b"\xff")
    with lock_folder(tmp_path):
        (own,) = tmp_path.glob(".lock-*")
        assert own != marker
        assert "this run takes over" in caplog.text
        own.unlink()
        with pytest.raises(InputError, match=r"lost its lock.*trials are kept"):
            write_record(tmp_path, {}, complete=True)


def test_one_wins_the_race_for_a_stale_marker(tmp_path, monkeypatch):
    break_locks(monkeypatch)
    leave_marker(tmp_path, started_s=-100)
    looked, decided, write, first = threading.Barrier(3), threading.Barrier(3), lock.write_text, set()

    def write_together(path, text):
        if threading.get_ident() not in first:
            first.add(threading.get_ident())
            looked.wait(10)
        write(path, text)

    def wins(_):
        with suppress(InputError), lock_folder(tmp_path):
            decided.wait(10)
            return True
        decided.wait(10)
        return False

    monkeypatch.setattr(lock, "write_text", write_together)
    with ThreadPoolExecutor(3) as pool:
        assert sum(pool.map(wins, range(3))) == 1
