"""Columns of labels: arms, categories and identifiers."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Literal

import numpy as np

from scara_core.base.arrays import Bools, Ints
from scara_core.base.errors import InputError, shown, suggestion
from scara_core.tables.missing_codes import note_label_codes
from scara_core.tables.numbers import find_missing, is_number, reading
from scara_core.tables.table import Column
from scara_core.tables.text import (
    MAYBE_MISSING,
    MISSING,
    as_text,
    is_yes_no,
    key,
    loose_key,
    mixes_letters,
    truth,
)

_CODE = re.compile(r"0\d+|\d{16,}")
_POSSIBLE_LABELS = MAYBE_MISSING | {"na"}


def match_labels(
    column: Column, known: Mapping[str, int], what: str, mend: str | None = None
) -> Ints:
    """Each value's code in `known`, or −1 if it is missing. A known label is never missing.

    If the design could be made to know other labels, `mend` says how, or is empty.
    """
    exact = {key(label): code for label, code in known.items()}
    loose = {loose_key(label): code for label, code in known.items()}
    sides = {truth(label): code for label, code in known.items()}
    yes_no = len(known) == 2 and is_yes_no(list(known))
    missing = find_missing(column, MISSING)
    codes = np.full(len(missing), -1)
    for index, value in enumerate(column.values):
        code = exact.get(key(value), loose.get(loose_key(value)))
        if code is None and yes_no and not mixes_letters([value, *known]):
            code = sides.get(truth(value))
        if code is not None:
            codes[index] = code
        elif not missing[index]:
            choices = suggestion(as_text(value), known)
            if mend is None:
                raise column.fault(index, f"is not {what}. {choices}")
            raise column.unforeseen(index, f"is not {what}.", f"{choices} {mend}".rstrip())
    return codes


def match_levels(column: Column, levels: Sequence[str]) -> Ints:
    """Each value's position in `levels`, or −1."""
    known = {level: code for code, level in enumerate(levels)}
    return match_labels(column, known, "one of the levels", mend="")


def kind_of(column: Column) -> Literal["numbers", "codes", "labels"]:
    """What a column that nobody declared seems to hold. Codes are digits such as 001."""
    if column.order is not None:
        return "labels"
    present = list(compress(column.values, (~find_missing(column)).tolist()))
    if all(truth(value) is not None for value in present):
        # As in formulaic, TRUE and FALSE are numbers, and yes and no are labels.
        in_words = any(key(value) in ("yes", "no", "y", "n", "t", "f") for value in present)
        return "labels" if in_words else "numbers"
    if present and not any(map(is_number, present)):
        return "labels"
    return "codes" if first_code(column) >= 0 else "numbers"


def first_code(column: Column) -> int:
    """The first value whose digits a number would not keep, or −1."""
    is_code = (isinstance(value, str) and _CODE.fullmatch(value) for value in column.values)
    return next((index for index, found in enumerate(is_code) if found), -1)


def missing_labels(column: Column) -> Bools:
    """Which values of an undeclared category are missing. A region NA is not."""
    missing = find_missing(column)
    present = list(compress(column.values, (~missing).tolist()))
    if is_yes_no(present) or all(map(is_number, present)):
        return missing
    return find_missing(column, MISSING - _POSSIBLE_LABELS)


def infer_levels(
    column: Column, missing: Bools, rows: Bools | None = None
) -> tuple[list[str], Ints]:
    """The sorted levels in `rows`, each in its commonest spelling, and each value's code or −1."""
    counts = np.where(missing, 0, column.counts(rows))
    seen = np.flatnonzero(counts).tolist()
    yes_no = is_yes_no([column.values[index] for index in seen])
    group_of = {i: (truth if yes_no else loose_key)(column.values[i]) for i in seen}
    spellings: dict[object, Counter[str]] = {}
    for index, group in group_of.items():
        text = as_text(column.values[index])
        spelling = loose_key(text) if loose_key(text) != key(text) else text
        spellings.setdefault(group, Counter())[spelling] += counts[index]
    # Ties go by the alphabet, so that the order of the rows does not matter.
    names = {group: max(sorted(found), key=found.__getitem__) for group, found in spellings.items()}
    levels = sorted(names.values())
    if column.order is not None:
        places = {loose_key(level): place for place, level in enumerate(column.order)}
        levels.sort(key=lambda level: places[loose_key(level)])
    elif yes_no:
        levels = [names[False], names[True]]
    elif all(reading(level, ".") is not None for level in levels):
        levels.sort(key=lambda level: reading(level, ".") or 0.0)
    code_of = {level: code for code, level in enumerate(levels)}
    codes = np.full(len(missing), -1)
    codes[seen] = [code_of[names[group_of[index]]] for index in seen]
    for index in seen:
        if key(column.values[index]) in _POSSIBLE_LABELS and column.order is None:
            column.origin.notes.append(
                f"In {column.cite(index)} was read as a label. If it means missing, list it under "
                "[data] missing; declaring the column's levels also settles it."
            )
    others = [index for index in seen if key(column.values[index]) not in _POSSIBLE_LABELS]
    note_label_codes(column, others, levels[0] if levels else None)
    return levels, codes


def to_ids(column: Column, rows: Ints, *, noun: str = "patient") -> list[str]:
    """Each row's identifier, as text. None may be blank or repeated."""
    import pandas as pd

    texts = [as_text(value) for value in column.values]
    if "" in texts:
        raise column.fault(texts.index(""), f"is blank. Give every {noun} an id.")
    people = column.spread(pd.factorize(np.array([t.casefold() for t in texts], dtype=object))[0])
    ids: list[str] = column.spread(np.array(texts, dtype=object)).tolist()
    for again in np.flatnonzero(pd.Series(people).duplicated()):
        first = np.argmax(people == people[again])
        raise InputError(
            f"row {rows[again]}, column {shown(column.name)}: {shown(ids[again])} repeats the id "
            f"in row {rows[first]}. Keep one row for each {noun}, or select one with [data] where."
        )
    return ids
