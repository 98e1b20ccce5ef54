"""The SQLite file of accounts. It lies beside the trial, so no backup or export holds a secret."""

import os
import secrets
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from scara_core.base.errors import FileFault, ScaraError
from scara_core.base.trial_files import ACCOUNTS_ID, connected

FORMAT = 1

_WAIT_MILLISECONDS = 120_000
_TABLES = (
    "CREATE TABLE service (trial TEXT NOT NULL, cookie_key TEXT NOT NULL)",
    "CREATE TABLE accounts (key TEXT PRIMARY KEY, name TEXT NOT NULL, role TEXT NOT NULL, "
    "sites TEXT NOT NULL, password TEXT, first_password INTEGER NOT NULL, token TEXT UNIQUE)",
    "CREATE TABLE sessions (token TEXT PRIMARY KEY, key TEXT NOT NULL, started REAL NOT NULL, "
    "seen REAL NOT NULL)",
    "CREATE TABLE failures (name TEXT PRIMARY KEY, count INTEGER NOT NULL, last REAL NOT NULL)",
)
_ONE_CONNECTION = threading.RLock()  # Closing one could drop the locks of another thread's.


def path_beside(trial: Path) -> Path:
    return Path(f"{trial.resolve()}.accounts")


class AccountFile:
    """Opens the file, or makes it. `created` is the trial's first time stamp, which names it."""

    def __init__(self, path: Path, created: str) -> None:
        self.path = path
        with _ONE_CONNECTION, suppress(FileExistsError):
            os.close(os.open(path, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o600))
        with self.transaction(write=True) as db:
            if not db.execute("SELECT 1 FROM sqlite_master").fetchone():
                _lay_out(db, created)
            self._check_format(db)
            trial, self.cookie_key = db.execute("SELECT * FROM service").fetchone()
        if trial != created:
            raise FileFault(
                f"{path} holds the accounts of another trial, which was started on {trial[:10]}. "
                "Move it away, and add this trial's accounts with `scara user add`."
            )

    @contextmanager
    def transaction(self, *, write: bool = False) -> Iterator[sqlite3.Connection]:
        try:
            with _ONE_CONNECTION, connected(self.path, "mode=rw") as db:
                db.row_factory = sqlite3.Row
                db.execute(f"PRAGMA busy_timeout = {_WAIT_MILLISECONDS}")
                if write:  # A revocation must outlast a power cut.
                    db.execute("PRAGMA synchronous = EXTRA")
                db.execute("BEGIN IMMEDIATE" if write else "BEGIN")
                yield db
                db.execute("COMMIT")
        except sqlite3.Error as error:
            raise ScaraError(
                f"cannot use the accounts in {self.path}: {error}. Check the free space and the "
                "permissions. If the file is damaged, move it away and add the accounts again."
            ) from None

    def _check_format(self, db: sqlite3.Connection) -> None:
        if db.execute("PRAGMA application_id").fetchone()[0] != ACCOUNTS_ID:
            raise FileFault(
                f"{self.path} is not a file of scara accounts, and was left as it is. Move it away."
            )
        if (found := db.execute("PRAGMA user_version").fetchone()[0]) > FORMAT:
            raise FileFault(
                f"{self.path} has format {found}, from a newer release; this one reads format "
                f"{FORMAT}. Upgrade scara."
            )


def _lay_out(db: sqlite3.Connection, created: str) -> None:
    db.execute(f"PRAGMA application_id = {ACCOUNTS_ID}")
    db.execute(f"PRAGMA user_version = {FORMAT}")
    for statement in _TABLES:
        db.execute(statement)
    db.execute("INSERT INTO service VALUES (?, ?)", (created, secrets.token_hex(32)))
