"""Logging in and out. Sessions are kept in the file, so they can be ended and outlast a restart."""

import math
import sqlite3
import time
from collections.abc import Callable

import attrs

from scara_core.base.errors import InputError
from scara_core.serve import credentials
from scara_core.serve.accounts import Accounts, account_in, forget_failures, row_of
from scara_core.serve.roles import Account
from scara_core.tables.text import key

FREE_TRIES = 5
FIRST_DELAY, LONGEST_DELAY = 30, 300
"""Seconds. The longest is short, as anyone can cause it, and an emergency cannot wait."""
LONGEST_SESSION = 12 * 3600

_FAILURES_KEPT = 3600
_SEEN_EVERY = 5
_WRONG = "the name or the password is wrong. Check both, or ask the administrator for a reset."


class Delayed(InputError):
    """Too many wrong passwords were tried for this name."""


@attrs.define
class Logins:
    accounts: Accounts
    idle_seconds: float
    clock: Callable[[], float] = time.time

    def log_in(self, name: str, password: str) -> str:
        """Start a session, and give its token."""
        checked = self._check(name, password)
        with self.accounts.file.transaction(write=True) as db:
            token = self._start(db, checked)
            self.accounts.log(checked["name"], "login")
        return token

    def change_password(self, name: str, old: str, new: str) -> str:
        """End all of the account's sessions, and give the token of a new one."""
        credentials.check_new_password(new, name)
        if new == old:
            raise InputError("the new password is the same as the old one. Choose another.")
        checked, stored = self._check(name, old), credentials.hashed(new)
        with self.accounts.file.transaction(write=True) as db:
            db.execute("DELETE FROM sessions WHERE key = ?", (key(name),))
            token = self._start(db, checked)
            change = "UPDATE accounts SET password = ?, first_password = 0 WHERE key = ?"
            db.execute(change, (stored, key(name)))
            self.accounts.log(name, "password_changed")
        return token

    def account_of(self, token: str) -> Account | None:
        """Whose session this is, unless it has ended. Asking keeps it alive."""
        now, stored = self.clock(), credentials.digest(token)
        with self.accounts.file.transaction() as db:
            query = (
                "SELECT accounts.*, started, seen FROM sessions JOIN accounts USING (key) "
                "WHERE sessions.token = ?"
            )
            row = db.execute(query, (stored,)).fetchone()
        if row is None:
            return None
        if now - row["seen"] > self.idle_seconds or now - row["started"] > LONGEST_SESSION:
            self.log_out(token, row["name"], "session_expired")
            return None
        if now - row["seen"] > _SEEN_EVERY:
            with self.accounts.file.transaction(write=True) as db:
                db.execute("UPDATE sessions SET seen = ? WHERE token = ?", (now, stored))
        return account_in(row)

    def log_out(self, token: str, name: str, event: str = "logout") -> None:
        with self.accounts.file.transaction(write=True) as db:
            db.execute("DELETE FROM sessions WHERE token = ?", (credentials.digest(token),))
        self.accounts.log(name, event)

    def _check(self, name: str, password: str) -> sqlite3.Row:
        with self.accounts.file.transaction(write=True) as db:
            self._count_try(db, name)
            row = row_of(db, name)
        if credentials.matches(row["password"] if row else None, password) and row:
            return row
        if row:  # An unknown name is not logged: it may be a password in the wrong box.
            self.accounts.log("(not logged in)", "login_failed", name=row["name"])
        raise InputError(_WRONG)

    def _count_try(self, db: sqlite3.Connection, name: str) -> None:
        """It counts as failed until it succeeds, so that parallel tries gain nothing."""
        now, stored = self.clock(), credentials.digest(key(name))
        db.execute("DELETE FROM failures WHERE last < ?", (now - _FAILURES_KEPT,))
        query = "SELECT count, last FROM failures WHERE name = ?"
        count, last = db.execute(query, (stored,)).fetchone() or (0, now)
        delay = min(FIRST_DELAY * 2 ** min(count - FREE_TRIES, 10), LONGEST_DELAY)
        if count >= FREE_TRIES and last <= now < last + delay:
            wait = math.ceil(last + delay - now)
            raise Delayed(f"too many wrong passwords were tried. Wait {wait} seconds.")
        db.execute("REPLACE INTO failures VALUES (?, ?, ?)", (stored, count + 1, now))

    def _start(self, db: sqlite3.Connection, checked: sqlite3.Row) -> str:
        row = row_of(db, checked["name"])
        if row is None or row["password"] != checked["password"]:  # Revoked during the check.
            raise InputError(_WRONG)
        now, token = self.clock(), credentials.new_token()
        forget_failures(db, row["name"])
        db.execute("DELETE FROM sessions WHERE started < ?", (now - LONGEST_SESSION,))
        session = (credentials.digest(token), row["key"], now, now)
        db.execute("INSERT INTO sessions VALUES (?, ?, ?, ?)", session)
        return token
