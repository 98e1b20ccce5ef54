"""The SQLite file: an append-only log, the randomisation key, and the number of the last entry."""

import os
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from scara_core.base.errors import FileFault, ScaraError
from scara_core.base.trial_files import (
    APPLICATION_ID,
    LOCKING,
    SIDE_FILES,
    connected,
    refuse_writing,
)
from scara_core.live.chain import Row

SCHEMA = 2
"""The newest that is read. A trial has the oldest that can hold it."""
WAIT_SECONDS = 120.0

_REFUSE = "BEGIN SELECT RAISE(ABORT, 'the log is append-only'); END"
_OBJECTS = (
    "CREATE TABLE log (entry INTEGER PRIMARY KEY, body TEXT NOT NULL, hash TEXT NOT NULL)",
    "CREATE TABLE trial (key BLOB NOT NULL, entries INTEGER NOT NULL, head TEXT NOT NULL)",
    f"CREATE TRIGGER no_update BEFORE UPDATE ON log {_REFUSE}",
    f"CREATE TRIGGER no_delete BEFORE DELETE ON log {_REFUSE}",
)


class Damaged(FileFault):
    """The file is a trial's, but SQLite cannot read it or its tables were changed."""


class Transaction:
    """Reads and writes that other processes see whole or not at all."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._execute = connection.execute

    def rows(self, after: int = 0) -> list[Row]:
        """The log's rows past the first `after`. With none skipped, stray numbers show too."""
        found = self._execute(
            "SELECT entry, CAST(body AS BLOB), CAST(hash AS BLOB) FROM log WHERE entry > ? "
            "ORDER BY entry",
            (after or -(2**63),),
        )
        return [Row(number, body or b"", _text(digest)) for number, body, digest in found]

    def key_and_tip(self) -> tuple[bytes, tuple[int, str]]:
        """The key, and the last entry's number and hash."""
        found = self._execute(
            "SELECT CAST(key AS BLOB), CAST(entries AS INTEGER), CAST(head AS BLOB) FROM trial"
        ).fetchone()
        key, entries, head = found or (b"", 0, b"")
        return key or b"", (entries or 0, _text(head))

    def append(self, row: Row) -> None:
        self._execute("INSERT INTO log VALUES (?, ?, ?)", (row.number, row.body.decode(), row.hash))
        self._execute("UPDATE trial SET entries = ?, head = ?", (row.number, row.hash))

    def upgrade(self) -> None:
        """Make it a file of the newest schema, which an older release refuses."""
        if self._execute("PRAGMA user_version").fetchone()[0] < SCHEMA:
            self._execute(f"PRAGMA user_version = {SCHEMA}")

    def is_backup(self) -> bool:
        return bool(self._execute("SELECT 1 FROM sqlite_master WHERE name = 'backup'").fetchone())

    def end_backup(self) -> None:
        self._execute("DROP TABLE IF EXISTS backup")


def check(path: Path) -> None:
    """Refuse a file that is no trial, or a newer one. Damage is for `verify` to report."""
    with suppress(Damaged), transaction(path, write=False):
        pass


def create(
    path: Path, key: bytes, rows: Sequence[Row], schema: int, *, backup: bool = False
) -> None:
    """Make the file, for its owner alone. SQLite gives its journal the same permissions.

    A `backup` is marked outside its log, so that it has the same head as its original.
    """
    if not path.exists():
        refuse_writing(path)
        for side in (Path(f"{path}{end}") for end in SIDE_FILES):
            if side.exists():
                raise FileFault(
                    f"{side} belongs to a trial that was moved or deleted, and may hold its last "
                    "change. Move it beside that trial, or choose another name."
                )
    try:
        with LOCKING:  # The file is new, so no thread has a lock that closing it could drop.
            os.close(os.open(path, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o600))
    except FileExistsError:
        raise FileFault(
            f"{path} exists already, and a trial never replaces a file. Choose another name."
        ) from None
    except OSError as error:
        raise FileFault(f"cannot create {path}: {error.strerror}. Check the folder.") from None
    try:
        with _begun(path, write=True) as connection:
            connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            connection.execute(f"PRAGMA user_version = {schema}")
            for statement in _OBJECTS:
                connection.execute(statement)
            connection.execute("INSERT INTO trial VALUES (?, 0, '')", (key,))
            for row in rows:
                Transaction(connection).append(row)
            if backup:
                connection.execute("CREATE TABLE backup AS SELECT datetime('now') AS made")
            connection.execute("COMMIT")
    except BaseException:
        path.unlink()
        Path(f"{path}-journal").unlink(missing_ok=True)
        raise


@contextmanager
def transaction(path: Path, *, write: bool) -> Iterator[Transaction]:
    """A transaction, on disk once the block ends. Writers take turns.

    Each has its own connection, so nothing is held between calls or shared across a fork.
    """
    if not os.path.isfile(path):
        raise FileFault(
            f"there is no trial file {path}. Check the path, or run `scara trial init`."
        )
    with _begun(path, write=write) as connection:
        _check_ours(connection, path)
        yield Transaction(connection)
        connection.execute("COMMIT")


@contextmanager
def _begun(path: Path, *, write: bool) -> Iterator[sqlite3.Connection]:
    """A connection that holds its lock. Leaving rolls back whatever was not committed."""
    try:
        with connected(path, "mode=rw") as connection:
            deadline, pause = time.monotonic() + WAIT_SECONDS, 0.001
            while not _try_to_begin(connection, write, last=time.monotonic() > deadline):
                time.sleep(pause)
                pause = min(2 * pause, 0.05)
            connection.execute(f"PRAGMA busy_timeout = {int(1000 * WAIT_SECONDS)}")
            yield connection
    except sqlite3.Error as error:
        raise _explained(error, path) from None


def _try_to_begin(connection: sqlite3.Connection, write: bool, *, last: bool) -> bool:
    """SQLite does not do the waiting, as other threads need `LOCKING` meanwhile."""
    with LOCKING:
        try:
            # EXTRA also flushes the folder; fullfsync makes macOS flush the drive's own cache.
            for pragma in ("trusted_schema = OFF", "synchronous = EXTRA", "fullfsync = ON"):
                connection.execute(f"PRAGMA {pragma}")
            connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            connection.execute("PRAGMA user_version").fetchall()  # A reader locks as it reads.
        except sqlite3.Error as error:
            if last or _code(error) != sqlite3.SQLITE_BUSY:
                raise
            connection.rollback()
            return False
    return True


def _code(error: sqlite3.Error) -> int:
    return int(getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR)) & 0xFF


def _check_ours(connection: sqlite3.Connection, path: Path) -> None:
    if connection.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise _not_ours(path)
    schema = connection.execute("PRAGMA user_version").fetchone()[0]
    if schema > SCHEMA:
        raise FileFault(
            f"{path} has schema {schema}, from a newer release; this one reads schema {SCHEMA}. "
            "Upgrade scara."
        )
    # A foreign trigger or view could drop an assignment that scara believes it has stored.
    found = connection.execute("SELECT sql FROM sqlite_master WHERE type IN ('trigger', 'view')")
    if schema < 1 or any(sql not in _OBJECTS for (sql,) in found):
        raise Damaged(f"the schema of {path} was changed outside scara. Restore it from a backup.")


def _not_ours(path: Path) -> FileFault:
    return FileFault(
        f"{path} is not a scara trial, and was left as it is. "
        "Give the file that `scara trial init` made."
    )


def _explained(error: sqlite3.Error, path: Path) -> ScaraError:
    code = _code(error)
    if code == sqlite3.SQLITE_NOTADB:
        return _not_ours(path)
    if code in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
        return ScaraError(
            f"another program has held {path} for {WAIT_SECONDS:g} seconds, so nothing was "
            "changed. Let it finish or close it, then repeat the command."
        )
    if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_ERROR, sqlite3.SQLITE_CONSTRAINT):
        return Damaged(f"{path} is damaged ({error}). Restore it from a backup.")
    return ScaraError(
        f"cannot use {path}: {error}. Earlier entries are safe. Check the free space, and the "
        "permissions of the file and its folder, then repeat the command."
    )


def _text(stored: bytes | None) -> str:
    return (stored or b"").decode("ascii", "replace")
