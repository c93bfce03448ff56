"""The ``hybridris`` command. Each subcommand is imported only when it runs, so that ``--help`` is quick."""

import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from hybridris.checks import InputError
from hybridris.cli.parser import parse


class _Once(logging.Filter):
    """Lets a note that is marked ``once`` through the first time only."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        if not getattr(record, "once", False):
            return True
        is_new = record.getMessage() not in self._said
        self._said.add(record.getMessage())
        return is_new


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    arguments = parse(sys.argv[1:] if argv is None else list(argv))
    log = logging.getLogger("hybridris")
    log.handlers, log.propagate = [logging.StreamHandler(sys.stderr)], False
    log.handlers[0].addFilter(_Once())
    log.setLevel(logging.INFO)
    module, _, function = arguments.handler.partition(":")
    try:
        status = int(getattr(import_module(f"hybridris.cli.{module}"), function)(arguments))
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        resumes = "; finished trials are kept, and the same command resumes" * (
            arguments.command in ("run", "paper", "beyond")
        )
        log.error("interrupted%s", resumes)
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has all that it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except InputError as error:
        log.error("error: %s", error)
    except OSError as error:
        log.error("error: %s", f"{error.filename}: {error.strerror}" if error.filename else error)
    except MemoryError as error:
        log.error("error: out of memory (%s)", error)
    return 2
