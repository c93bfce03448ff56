"""The parser, and the messages and exit statuses that all commands share."""

import subprocess
import sys

import pytest


def test_overrides_may_stand_on_both_sides_of_a_flag(cli):
    printed = cli("run", "trials=7", "--cfg", "job", "seed=9").out.splitlines()
    assert {"trials: 7", "seed: 9"} <= set(printed)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["run", "--trials=5"], "--trials=5 is unknown"),
        (["list", "trials=5"], "trials=5 is unknown"),
        (["compare", "a"], "The following arguments are required: A, B."),
    ],
)
def test_a_wrong_argument_gets_one_line_that_points_to_the_help(cli, words, cause):
    cli(*words).refused(cause, f"See `hybridris {words[0]} --help`.")


@pytest.mark.parametrize(
    ("command", "error", "status", "cause"),
    [
        ("run", KeyboardInterrupt(), 130, "the same command resumes"),
        ("list", KeyboardInterrupt(), 130, "The command was interrupted."),
        ("list", PermissionError(13, "Permission denied", "a.csv"), 2, "a.csv cannot be used (Permission denied)."),
        ("list", OSError(28, "No space left"), 2, "No space left"),
        ("list", MemoryError(), 2, "out of memory. Use smaller sizes"),
    ],
)
def test_an_interrupt_or_a_system_error_gets_one_line(cli, monkeypatch, command, error, status, cause):
    def fail(_):
        raise error

    monkeypatch.setattr("hybridris.cli.run.Library", fail)
    result = cli(command)
    (line,) = result.err.splitlines()
    assert result.status == status
    assert cause in line


def test_compare_starts_without_matplotlib():
    code = "import sys, hybridris.cli.results; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
