"""Recognising a trial's files without opening them, except through SQLite.

On POSIX, closing any descriptor of a file drops every lock that the process holds on it. Another
process could then write while one of our threads does, and an assignment would be lost. SQLite
puts off closing its own descriptors for that reason, so only SQLite may open a trial.
"""

import os
import re
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from scara_core.base.errors import InputError

APPLICATION_ID = int.from_bytes(b"SCRA", "big")
ACCOUNTS_ID = int.from_bytes(b"SCRU", "big")
"""Of the file that holds the accounts of a trial's web service."""
SIDE_FILES = ("-journal", "-wal", "-shm")
"""What SQLite adds to a database's name, for the files that it keeps beside it."""

LOCKING = threading.RLock()
"""Held to close a connection, and to take a connection's first lock.

SQLite tests for other threads' locks and closes in two steps, and would drop one taken in between.
"""
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=LOCKING.acquire, after_in_parent=LOCKING.release, after_in_child=LOCKING.release
    )

_UNKNOWN = -1


def is_trial_file(path: str | os.PathLike[str]) -> bool:
    """Whether this is a trial's database, or a name that SQLite may use beside one.

    It follows links, waits for no lock, and changes nothing. A database too damaged to say whose
    it is counts as a trial's.
    """
    ours = (APPLICATION_ID, ACCOUNTS_ID, _UNKNOWN)
    return any(_application(file) in ours for file in _databases_for(path))


def is_database(path: str | os.PathLike[str]) -> bool:
    """Whether this is itself an SQLite database, a trial's or another program's."""
    return _application(os.fspath(path)) is not None


def refuse_reading(path: str | os.PathLike[str], wanted: str) -> None:
    """Call this before opening a path that a user gave. `wanted` is like "a design file"."""
    if is_trial_file(path):
        raise InputError(f"it is a trial's file, not {wanted}. Check the path.")


def refuse_writing(path: str | os.PathLike[str]) -> None:
    """Call this before making or replacing a file or folder that a user named."""
    # A folder made in the journal's place would stop every change to the trial.
    for place in (path, *Path(path).parents):
        if not os.path.isdir(place) and is_trial_file(place):
            raise InputError(
                f"cannot write {path}: the name {place} belongs to a trial's database, which "
                "scara never replaces. Choose another name."
            )
    if os.path.isfile(path) and not os.access(path, os.R_OK):
        raise InputError(
            f"cannot write {path}: it exists and cannot be read, so it may be someone's trial. "
            "Choose another name."
        )


@contextmanager
def connected(path: str | os.PathLike[str], options: str) -> Iterator[sqlite3.Connection]:
    """A connection that does not wait for locks. Closing it rolls back what was not committed."""
    # With an empty host, SQLite also takes the path of a Windows share.
    address = re.sub("^file://(?!/)", "file:////", Path(path).absolute().as_uri())
    connection = sqlite3.connect(f"{address}?{options}", timeout=0, isolation_level=None, uri=True)
    try:
        yield connection
    finally:
        with LOCKING:
            connection.close()


def _databases_for(path: str | os.PathLike[str]) -> Iterator[str]:
    """The path, and each database whose side file it could be."""
    names = [os.fspath(path)]
    yield names[0]
    with suppress(OSError, ValueError):
        names.append(real := os.path.realpath(path))
        if os.path.isfile(real) and os.stat(real).st_nlink > 1:
            beside = Path(real).parent.iterdir()
            names += [str(f) for f in beside if f.name.endswith(SIDE_FILES) and f.samefile(real)]
    for name in dict.fromkeys(names):
        yield from (name[: -len(end)] for end in SIDE_FILES if name.lower().endswith(end))


def _application(path: str) -> int | None:
    """The number by which a database names its program, or None for any other path."""
    if not os.path.isfile(path):
        return None
    try:
        if os.path.getsize(path) < 100:  # No header: a database only if one is being made.
            return _UNKNOWN if os.path.exists(f"{os.path.realpath(path)}-journal") else None
        # An immutable file is read with no lock, and its journal is left alone.
        with connected(path, "mode=ro&immutable=1") as connection:
            # During a commit the header can count pages that are not yet written. This allows it.
            connection.execute("PRAGMA writable_schema = ON")
            return int(connection.execute("PRAGMA application_id").fetchone()[0]) & 0xFFFFFFFF
    except OSError:
        return None
    except sqlite3.Error as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        return None if code in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CANTOPEN) else _UNKNOWN
