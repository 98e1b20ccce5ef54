"""One process's view of a trial file: a cache of the log, and the way to add to it."""

import copy
import getpass
import secrets
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from scara_core.base.errors import FileFault, InputError
from scara_core.live import blinding, chain, draws, schema, store
from scara_core.live.chain import Entry
from scara_core.live.ledger import CHANGES_NO_DATA, Ledger
from scara_core.live.notices import backup_refusal
from scara_core.live.stepper import Stepper
from scara_core.live.versions import Versions, changes, environment, versions_of
from scara_core.registry.discovery import Registry

MALFORMED = (LookupError, TypeError, ValueError, AttributeError)
"""What reading an entry that scara did not write may raise."""


def new_entry(number: int, previous: str, user: str | None, kind: str, **fields: Any) -> Entry:
    """An entry made now. `user` is a name that someone gave; the account is the system's."""
    try:
        account = getpass.getuser()
    except (KeyError, OSError, ImportError):  # A container may have no name for its user.
        account = "unknown"
    time = datetime.now(UTC).isoformat(timespec="milliseconds")
    who = {"user": user or account, "account": account}
    place = {"entry": number, "previous": previous, "salt": secrets.token_hex(16)}
    return {**place, "time": time, **who, "kind": kind, **fields}


class _Cache:
    """What a process knows of a file. Sessions under different users' names may share it."""

    def __init__(self) -> None:
        self.ledger = Ledger()
        self.stepper: Stepper | None = None
        self.open: store.Transaction | None = None
        self.key, self.is_backup = b"", False


class Session:
    """Every transaction first takes in what other processes have added since the last."""

    def __init__(self, path: Path, registry: Registry | None, user: str | None) -> None:
        self.path, self.user = path, user
        self._registry = registry
        self.lock = threading.RLock()
        self._cache = _Cache()

    def as_user(self, user: str) -> "Session":
        other = copy.copy(self)
        other.user = user
        return other

    @property
    def ledger(self) -> Ledger:
        return self._cache.ledger

    @property
    def is_backup(self) -> bool:
        return self._cache.is_backup

    @property
    def registry(self) -> Registry:
        return self._registry or Registry.installed()

    @property
    def stepper(self) -> Stepper:
        if self._cache.stepper is None:
            require_plugins(self.ledger.versions, self.registry)
            self._cache.stepper = Stepper(self.ledger, self.registry)
        return self._cache.stepper

    def versions(self) -> Versions:
        return versions_of(self.ledger.versions, self.registry)

    def changed_plugins(self) -> list[str]:
        return changes(self.ledger.versions, self.versions())

    def draw(self) -> float:
        return draws.draw_for(self.ledger, self._cache.key)

    def kit(self, arm: str, site: str | None) -> str:
        return draws.kit_for(self.ledger, self._cache.key, arm, site)

    def hashes(self, unblinded: bool) -> list[str]:
        """Each entry's hash, as the log shows it."""
        entries = self.ledger.entries
        found = [entry["previous"] for entry in entries[1:]] + [self.ledger.head]
        return found if unblinded else blinding.blinded_hashes(entries, found, self._cache.key)

    def refresh(self) -> Ledger:
        """The ledger as the file has it now."""
        with self.lock, store.transaction(self.path, write=False) as transaction:
            self._catch_up(transaction)
        return self.ledger

    @contextmanager
    def reading(self) -> Iterator[Ledger]:
        """The ledger, which no other thread changes meanwhile."""
        with self.lock:
            yield self.refresh()

    @contextmanager
    def viewing(self, unblinded: bool, purpose: str, *, fits: bool = False) -> Iterator[Ledger]:
        """The ledger. If `unblinded`, the log on disk first says who saw the arms, and why."""
        with self.lock:
            if unblinded:
                with self.writing(fits=fits):
                    self.append("unblind", purpose=purpose)
            yield self.ledger if unblinded else self.refresh()

    @contextmanager
    def writing(self, *, fits: bool = True) -> Iterator[Ledger]:
        """Hold the file. Entries appended inside are all on disk afterwards, or none is."""
        with self.lock, blinding.blind_errors(self.ledger.entries):
            if fits:
                self._warm_up()
            before = None
            try:
                with store.transaction(self.path, write=True) as self._cache.open:
                    self._catch_up(self._cache.open)
                    before = self.ledger.head
                    yield self.ledger
            except BaseException:
                if before not in (None, self.ledger.head):
                    self._forget()
                raise
            finally:
                self._cache.open = None

    def append(self, kind: str, **fields: Any) -> None:
        """Log an entry, and then what the looks that it calls for decide."""
        transaction, ledger = self._cache.open, self.ledger
        assert transaction is not None
        if kind not in CHANGES_NO_DATA:
            self.require_changeable()
        entry = new_entry(len(ledger.entries) + 1, ledger.head, self.user, kind, **fields)
        if (now := environment()) != ledger.environment:
            entry["environment"] = now
        if chain.clock_moved_back(ledger.entries[-1], entry):
            entry["clock_moved_back"] = True
        row = chain.seal(entry)
        ledger.head = row.hash
        transaction.append(row)
        if schema.entry_is_new(entry):
            transaction.upgrade()
        if kind == "recover":
            transaction.end_backup()
            self._cache.is_backup = False
        ledger.apply(entry)
        if ledger.looks_due and (found := self.stepper.look()):
            self.append(found.kind, **found.fields())

    def require_changeable(self) -> None:
        if lock := self.ledger.lock:
            raise InputError(
                f"the trial was locked on {lock['time'][:10]}, and its data can no longer change."
            )
        if self.is_backup:
            raise InputError(backup_refusal(self.path))

    def make_looks_put_off(self) -> None:
        if self.ledger.looks_put_off and not (self.is_backup or self.changed_plugins()):
            self.append("look")

    def _warm_up(self) -> None:
        """Do a new process's slow work before it keeps others waiting."""
        if self._cache.stepper is None or not self._cache.stepper.is_warm:
            self.refresh()
            with self.stepper.batch() as batch:
                batch.current_view()

    def _catch_up(self, transaction: store.Transaction) -> None:
        ledger = self.ledger
        self._cache.key, tip = transaction.key_and_tip()
        self._cache.is_backup = transaction.is_backup()
        known = (len(ledger.entries), ledger.head)
        entries, fault = chain.unseal(transaction.rows(known[0]), tip, known)
        if fault and known[0]:
            raise FileFault(
                f"{self.path} no longer continues the log that was read from it: it was replaced, "
                f"or changed outside scara. Run `scara trial verify` with --head {ledger.head}."
            )
        if fault:
            raise self._unsound(fault.problem)
        try:
            for entry in entries:
                ledger.apply(entry)
            ledger.head = tip[1]
            key_fits = draws.key_fits(ledger.first, self._cache.key)
        except BaseException as error:
            self._forget()
            if isinstance(error, MALFORMED):
                raise self._unsound("it holds an entry that scara did not write") from None
            raise
        if not key_fits:
            raise self._unsound("its randomisation key was changed")

    def _unsound(self, problem: str) -> FileFault:
        return FileFault(
            f"the log of {self.path} cannot be trusted: {problem}. "
            "Keep the file as evidence, and run `scara trial recover` on a backup that "
            "`scara trial verify` passes."
        )

    def _forget(self) -> None:
        self._cache.ledger, self._cache.stepper = Ledger(), None


def require_plugins(accepted: Versions, registry: Registry) -> None:
    """Refuse to go on without a component of the design."""
    offered = versions_of(accepted, registry)
    for name, source in accepted.items():
        # A built-in of the same kind must not stand in for a plugin that is not loaded.
        built_in = offered.get(name, source)["provider"] == "scara-core" != source["provider"]
        if name not in offered or built_in:
            provider = source["provider"]
            mend = f"Pass --plugin {provider}" if provider.endswith(".py") else "Install it"
            failed = "".join(
                f" It failed to load: {failure.error}."
                for failure in registry.failures
                if failure.provider == provider
            )
            raise InputError(
                f"the trial's design needs the {name} of {provider} {source['version']}, "
                f"which is not loaded.{failed} {mend}."
            )
