"""Numbers as people write them, with either decimal mark."""

import re
import unicodedata
from collections.abc import Collection, Mapping

import numpy as np

from scara_core.base.arrays import Bools, Floats
from scara_core.tables.table import Column, all_match
from scara_core.tables.text import MAYBE_MISSING, MISSING, Cell, as_text, key, truth

_YES_NO = ("true", "yes", "1", "1.0", "1,0", "false", "no", "0", "0.0", "0,0")
_PLAIN_CHARACTERS = re.compile(r"[-+.0-9eE]*")
_EXPONENT = r"(?:[eE][-+]?\d+)?"
_PLAIN = {
    mark: re.compile(rf"[-+]?(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}", re.ASCII)
    for mark in ".,"
}
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d?\d?([{other} '’])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_OTHER = {".": ",", ",": "."}
_NAMES = {".": "point", ",": "comma"}
# Not all of NFKC, which would make 102 of 10².
_TO_ASCII = {ord("−"): "-"} | {
    code: unicodedata.normalize("NFKC", chr(code)) for code in range(0xFF0B, 0xFF1A)
}


def reading(cell: Cell, mark: str) -> float | None:
    """The number that a cell is if `mark` is the decimal mark."""
    if not isinstance(cell, str):
        return cell
    text = cell if cell.isascii() else cell.translate(_TO_ASCII)
    if not _PLAIN[mark].fullmatch(text):
        grouped = _GROUPED[mark].fullmatch(text)
        if not grouped:
            return None
        text = text.replace(grouped[1], "")
    return float(text.replace(",", "."))


def is_number(cell: Cell) -> bool:
    return reading(cell, ".") is not None or reading(cell, ",") is not None


def find_missing(column: Column, spellings: Collection[str] = MISSING | MAYBE_MISSING) -> Bools:
    """Which of the column's values are one of `spellings`, or a code under `[data] missing`."""
    codes = column.origin.options.missing or ()
    if isinstance(codes, Mapping):
        codes = [code for name in codes if key(name) == key(column.name) for code in codes[name]]
    words = {*spellings, *map(key, codes)}
    found = [isinstance(value, str) and value.casefold() in words for value in column.values]
    if numbers := {reading(key(code), ".") for code in codes} - {None}:
        marks = column.origin.options.decimal or ".,"
        for index, value in enumerate(column.values):
            found[index] |= any(reading(value, mark) in numbers for mark in marks)
    return np.array(found, dtype=bool)


def to_numbers(column: Column, missing: Bools, mend: str = "") -> Floats:
    """Each of the column's values as a finite number, or NaN where `missing`."""
    mark = column.origin.options.decimal or _decimal_mark(column)
    present = np.flatnonzero(~missing).tolist()
    values = [column.values[index] for index in present]
    numbers = np.full(len(missing), np.nan)
    if (plain := _plain_numbers(values) if mark == "." else None) is not None:
        numbers[present] = plain
    elif all(key(value) in _YES_NO for value in values):
        numbers[present] = [truth(value) for value in values]
    else:
        numbers[present] = [_number(column, index, mark, mend) for index in present]
    for index in np.flatnonzero(np.abs(numbers) > 1e150).tolist():
        raise column.fault(index, "is too large to compute with. Correct it.")
    return numbers


def _plain_numbers(values: list[Cell]) -> Floats | None:
    """The usual case, all at once."""
    try:
        return np.array(values, dtype=float) if all_match(_PLAIN_CHARACTERS, values) else None
    except ValueError:
        return None


def _number(column: Column, index: int, mark: str | None, mend: str) -> float:
    value, declared = column.values[index], column.origin.options.decimal
    number = reading(value, mark or ".")
    if number is None and is_number(value):
        whose = "[data] names" if declared else "other numbers here have"
        raise column.fault(
            index, f"does not have the decimal {_NAMES[mark or '.']} that {whose}. Use one mark."
        )
    if number is None:
        raise column.unforeseen(
            index, "is not a number.", f"Correct it, or list it under [data] missing.{mend}"
        )
    if not declared and isinstance(value, str) and (not mark or _OTHER[mark] in value):
        _refuse_ambiguous(column, index)
    return number


def _refuse_ambiguous(column: Column, index: int) -> None:
    point, comma = (reading(column.values[index], mark) for mark in ".,")
    if point is not None and comma is not None and point != comma:
        raise column.unforeseen(
            index,
            f"could be {as_text(point)} or {as_text(comma)}.",
            "Write it without doubt, or give the decimal mark under [data]: "
            'decimal = "." or decimal = ",".',
        )


def _decimal_mark(column: Column) -> str | None:
    """The mark that the column's numbers show, or else the table's; None if it is in doubt."""
    votes = _votes(column.values)
    if not any(votes.values()):
        others = [_votes(values) for values in column.origin.values if values is not column.values]
        votes = {mark: sum(other[mark] for other in others) for mark in ".,"}
        if all(votes.values()):
            return None
    if any(votes.values()):
        return "," if votes[","] > votes["."] else "."
    return None if column.origin.semicolons else "."


def _votes(values: list[Cell]) -> dict[str, int]:
    """How many of the first values with a mark can be read in one way only."""
    votes = {".": 0, ",": 0}
    for value in values:
        if isinstance(value, str) and ("." in value or "," in value):
            marks = [mark for mark in ".," if reading(value, mark) is not None]
            if len(marks) == 1:
                votes[marks[0]] += 1
                if votes[marks[0]] == 100:
                    break
    return votes
