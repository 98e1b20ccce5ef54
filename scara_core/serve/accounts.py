"""Granting, changing and revoking accounts. Each is in the trial's log before it takes effect."""

import json
import sqlite3
from collections.abc import Sequence
from typing import NamedTuple

import attrs

from scara_core.base.errors import InputError, shown, suggestion
from scara_core.live.changes import checked_site
from scara_core.live.notices import backup_refusal
from scara_core.live.trial import Trial, service_of
from scara_core.serve import credentials
from scara_core.serve.account_file import AccountFile, path_beside
from scara_core.serve.roles import ROLES, SITE_ROLES, Account
from scara_core.tables.text import as_text, key, tidy

MAX_NAME_LENGTH = 100


class Issued(NamedTuple):
    """An account with its new secrets, which are not kept."""

    account: Account
    password: str
    token: str


class Accounts:
    """`by` is the name in the log of whoever makes a change. It defaults to the trial's user."""

    def __init__(self, trial: Trial) -> None:
        status = trial.status()
        if status["is_backup"]:
            raise InputError(backup_refusal(trial.path))
        self.trial = trial
        self.file = AccountFile(path_beside(trial.path), status["created"])

    def all(self) -> list[Account]:
        with self.file.transaction() as db:
            return [account_in(row) for row in db.execute("SELECT * FROM accounts ORDER BY key")]

    def named(self, name: str) -> Account:
        with self.file.transaction() as db:
            return _active(db, name)

    def with_token(self, token: str) -> Account | None:
        with self.file.transaction() as db:
            query = "SELECT * FROM accounts WHERE token = ?"
            row = db.execute(query, (credentials.digest(token),)).fetchone()
        return account_in(row) if row else None

    def sites(self) -> list[str]:
        """The design's, or else those that accounts name."""
        declared = service_of(self.trial).state()["sites"]
        return declared or sorted({site for account in self.all() for site in account.sites})

    def add(self, name: str, role: str, sites: Sequence[str], by: str | None = None) -> Issued:
        name = as_text(tidy(name))
        if not (0 < len(name) <= MAX_NAME_LENGTH and name.isprintable()):
            raise InputError(
                f"{shown(name)} cannot be a name. Use 1 to {MAX_NAME_LENGTH} visible characters."
            )
        account = Account(name=name, role=role, sites=self._checked_sites(role, sites))
        issued = Issued(account, credentials.new_password(), credentials.new_token())
        stored = (credentials.hashed(issued.password), credentials.digest(issued.token))
        with self.file.transaction(write=True) as db:
            if row_of(db, name):
                raise InputError(
                    f"the name {shown(name)} is taken, and the log must tell people apart. Choose "
                    "another name, or reset that account if its password or token is lost."
                )
            row = (key(name), name, role, json.dumps(account.sites), *stored)
            db.execute("INSERT INTO accounts VALUES (?, ?, ?, ?, ?, 1, ?)", row)
            self.log(by, "grant", name=name, role=role, sites=list(account.sites))
        return issued

    def change(self, name: str, role: str, sites: Sequence[str], by: str | None = None) -> Account:
        """Replace the role and the sites."""
        checked = self._checked_sites(role, sites)
        with self.file.transaction(write=True) as db:
            old = _active(db, name)
            if (new := attrs.evolve(old, role=role, sites=checked)) != old:
                row = (role, json.dumps(checked), key(name))
                db.execute("UPDATE accounts SET role = ?, sites = ? WHERE key = ?", row)
                self.log(by, "change", name=old.name, role=role, sites=list(checked))
        return new

    def reset(self, name: str, by: str | None = None) -> Issued:
        """Replace the password and the token, and end any delay after failed log-ins."""
        password, token = credentials.new_password(), credentials.new_token()
        stored = (credentials.hashed(password), credentials.digest(token))
        with self.file.transaction(write=True) as db:
            account = _active(db, name)
            _replace_secrets(db, name, *stored)
            self.log(by, "reset", name=account.name)
        return Issued(account, password, token)

    def revoke(self, name: str, by: str | None = None) -> Account:
        """End the account for good, and at once."""
        with self.file.transaction(write=True) as db:
            account = _active(db, name)
            _replace_secrets(db, name, None, None)
            self.log(by, "revoke", name=account.name)
        return attrs.evolve(account, revoked=True)

    def log(self, by: str | None, event: str, **fields: object) -> None:
        trial = self.trial if by is None else self.trial.as_user(by)
        service_of(trial).log_account_event(event, **fields)

    def _checked_sites(self, role: str, sites: Sequence[str]) -> tuple[str, ...]:
        if role not in ROLES:
            raise InputError(f"{shown(role)} is not a role. {suggestion(role, ROLES)}")
        if sites and role not in SITE_ROLES:
            raise InputError(f"the {role} works for the whole trial. Give no site.")
        declared = service_of(self.trial).state()["sites"]
        spelling = {key(site): site for site in self.sites()}
        for site in sites:
            if declared and key(site) not in spelling:
                raise InputError(
                    f"the design has no site {shown(site)}. {suggestion(site, declared)} "
                    "A new site needs an amendment."
                )
            spelling.setdefault(key(site), str(checked_site(site)))
        return tuple(dict.fromkeys(spelling[key(site)] for site in sites))


def row_of(db: sqlite3.Connection, name: str) -> sqlite3.Row | None:
    if not key(name).isprintable():
        return None
    query = "SELECT * FROM accounts WHERE key = ?"
    row: sqlite3.Row | None = db.execute(query, (key(name),)).fetchone()
    return row


def account_in(row: sqlite3.Row) -> Account:
    return Account(
        name=row["name"],
        role=row["role"],
        sites=tuple(json.loads(row["sites"])),
        revoked=row["password"] is None,
        first_password=bool(row["first_password"]),
    )


def forget_failures(db: sqlite3.Connection, name: str) -> None:
    db.execute("DELETE FROM failures WHERE name = ?", (credentials.digest(key(name)),))


def _active(db: sqlite3.Connection, name: str) -> Account:
    if (row := row_of(db, name)) is None:
        names = [each["name"] for each in db.execute("SELECT name FROM accounts")]
        raise InputError(f"there is no account {shown(name)}. {suggestion(name, names)}")
    if (account := account_in(row)).revoked:
        raise InputError(f"{shown(name)} was revoked for good. Add an account with another name.")
    return account


def _replace_secrets(
    db: sqlite3.Connection, name: str, password: str | None, token: str | None
) -> None:
    change = "UPDATE accounts SET password = ?, token = ?, first_password = 1 WHERE key = ?"
    db.execute(change, (password, token, key(name)))
    db.execute("DELETE FROM sessions WHERE key = ?", (key(name),))
    forget_failures(db, name)
