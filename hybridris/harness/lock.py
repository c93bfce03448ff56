"""One writer for each folder, on file systems with locks and without."""

import errno
import sys
from pathlib import Path
from tempfile import TemporaryFile

_NO_LOCKS = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL}


def has_record_locks(folder: Path) -> bool:
    """Whether the POSIX locks that SQLite takes work in ``folder``."""
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        with TemporaryFile(dir=folder) as probe:  # closing a file in use would drop this process's locks on it
            fcntl.lockf(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in _NO_LOCKS
    return True
