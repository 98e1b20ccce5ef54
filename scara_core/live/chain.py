"""The log's entries, and the hashes that chain them."""

import hashlib
import json
from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple, TypeAlias

Entry: TypeAlias = dict[str, Any]
START = "0" * 64
"""What the first entry has in the place of the hash before it."""


class Row(NamedTuple):
    """An entry as stored. Its JSON `body` repeats its number and holds the hash before it."""

    number: int
    body: bytes
    hash: str


class Fault(NamedTuple):
    """The first thing wrong with a log."""

    entry: int | None
    problem: str


def is_salted(entry: Entry) -> bool:
    """Whether it holds random bits, so that guesses at the rest cannot be tried against its hash.

    Entries made by release 0.1.0 do not.
    """
    return "salt" in entry


def clock_moved_back(before: Entry, entry: Entry) -> bool:
    """By more than the second or so by which a clock is routinely set right."""
    then, now = (datetime.fromisoformat(each["time"]) for each in (before, entry))
    return (then - now).total_seconds() > 2


def seal(entry: Entry) -> Row:
    """The row that stores this entry."""
    body = json.dumps(entry, allow_nan=False, separators=(",", ":")).encode("ascii")
    return Row(entry["entry"], body, hashlib.sha256(body).hexdigest())


def unseal(
    rows: Sequence[Row], tip: tuple[int, str], after: tuple[int, str] = (0, START)
) -> tuple[list[Entry], Fault | None]:
    """The entries of `rows` as far as the chain holds, and what breaks it there.

    `after` is the number and hash of the entry before `rows`, and `tip` those of the last entry,
    which the file keeps apart from the log.
    """
    entries: list[Entry] = []
    number, head = after
    for index, row in enumerate(rows):
        if number >= tip[0]:
            return entries, Fault(number + 1, f"entry {number + 1} was added outside scara")
        entry = _parsed(row)
        if entry is None or (row.number, entry.get("entry")) != (number + 1, number + 1):
            return entries, _misplaced(number + 1, rows[index:])
        if entry.get("previous") != head:  # This one is whole, so the one before was replaced.
            return entries[:-1], _edited(max(number, 1))
        entries.append(entry)
        number, head = row.number, row.hash
    if number < tip[0] or number == 0:
        return entries, Fault(number + 1, f"entry {number + 1} is missing, at the end of the log")
    return (entries, None) if head == tip[1] else (entries[:-1], _edited(number))


def _parsed(row: Row) -> Entry | None:
    if hashlib.sha256(row.body).hexdigest() != row.hash:
        return None
    return _content(row)


def _content(row: Row) -> Entry | None:
    try:
        entry = json.loads(row.body.decode("ascii"))
    except (ValueError, RecursionError):
        return None
    return entry if isinstance(entry, dict) else None


def _misplaced(number: int, rows: Sequence[Row]) -> Fault:
    claimed = [(_content(row) or {}).get("entry") for row in rows]
    if number in claimed[1:] or (claimed[0] == number and rows[0].number != number):
        return Fault(number, f"entry {number} is out of order: the log was reordered")
    if rows[0].number > number or _parsed(rows[0]) is not None:
        return Fault(number, f"entry {number} is missing")
    return _edited(number)


def _edited(number: int) -> Fault:
    return Fault(number, f"entry {number} was edited")
