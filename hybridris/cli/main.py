"""This module starts the ``hybridris`` command, and turns its errors into messages and exit statuses.

A subcommand is imported only when it runs, so that ``--help`` is quick.
"""

import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from hybridris.checks import InputError
from hybridris.cli.parser import parse_arguments

_RESUMABLE_COMMANDS = ("run", "paper", "beyond")
_log = logging.getLogger("hybridris")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or else with those of the process, and return its exit status.

    The status is 0 for success, 1 if a trial failed, and 2 for an error. As in a shell, it is 130 after an interrupt
    and 141 after a broken pipe.
    """
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a terminal's encoding may lack symbols such as Γ
    arguments = parse_arguments(sys.argv[1:] if argv is None else list(argv))
    _set_up_logging()
    module, _, function = arguments.handler.partition(":")
    try:
        status = int(getattr(import_module(f"hybridris.cli.{module}"), function)(arguments))
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        if arguments.command in _RESUMABLE_COMMANDS:
            _log.error("The run was interrupted. The finished trials are kept, and the same command resumes the run.")
        else:
            _log.error("The command was interrupted.")
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has all that it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except InputError as error:
        _log.error("error: %s", error)
    except OSError as error:
        if error.filename:
            _log.error("error: The file or folder %s cannot be used (%s).", error.filename, error.strerror)
        else:
            _log.error("error: The operating system reported an error (%s).", error)
    except MemoryError as error:
        detail = f" ({error})" if str(error) else ""
        _log.error("error: The command ran out of memory%s. Use smaller sizes, or free some memory.", detail)
    return 2


def _set_up_logging() -> None:
    """Send the package's notes, warnings and errors to standard error, and nowhere else."""
    handler = logging.StreamHandler(sys.stderr)
    handler.addFilter(_RepeatFilter())
    _log.handlers = [handler]
    _log.propagate = False
    _log.setLevel(logging.INFO)


class _RepeatFilter(logging.Filter):
    """This filter shows a note that is marked ``once`` only the first time."""

    def __init__(self) -> None:
        super().__init__()
        self._shown: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        if not getattr(record, "once", False):
            return True
        is_new = record.getMessage() not in self._shown
        self._shown.add(record.getMessage())
        return is_new
