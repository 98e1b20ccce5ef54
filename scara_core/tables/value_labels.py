"""Columns of SAS, Stata and SPSS files, whose cells are codes that may each have a label.

A column is read either by its codes or by its labels, and from then on is like one of a CSV file.
"""

import re
from collections.abc import Mapping

import attrs

from scara_core.base.errors import shown
from scara_core.tables.expected import Expected
from scara_core.tables.numbers import find_missing, is_number, reading
from scara_core.tables.table import Column, listed
from scara_core.tables.text import NOT_KNOWN, Cell, as_text, loose_key, truth

Labels = Mapping[Cell, str]

_NO_ANSWER = re.compile(
    r"\b(missing|n/a|unknown|refused|declined|lost|no (answer|response|data)|(don.?t|do not) know|"
    r"not (done|known|asked|applicable|available|assessed|measured|recorded|evaluable))\b",
    re.IGNORECASE,
)
_SENTINEL = re.compile(r"-\d+|9*[5-9]|77+|88+")
_LEADING_NUMBER = re.compile(r"-?\d+(?:\.\d+)?")


def apply_labels(column: Column, labels: Labels, expected: Expected | None) -> Column:
    """The column by the codes or the labels, whichever the design speaks of."""
    names = set(map(loose_key, expected.names if expected else ()))
    column = _without_listed_missing(attrs.evolve(column, value_labels=labels), labels, names)
    present = [value for value in column.values if value not in ("", NOT_KNOWN)]
    if names & set(map(loose_key, labels.values())):
        _note_clash(column, labels, names)
        # A design may name some by label and others by code, unless labels could pass for codes.
        mixed = not any(map(is_number, labels.values()))
        kept = {c for c in labels if mixed and loose_key(c) in names}
        kept -= {code for code in kept if loose_key(labels[code]) in names}
        return _relabelled(column, {c: label for c, label in labels.items() if c not in kept})
    if names & set(map(loose_key, [*labels, *present])):
        _note_opposites(column, labels)
        return column
    if expected is None:
        by_label = _undeclared_by_label(column, labels, present)
    elif expected.kind == "binary":
        by_label = bool(names) or _binary_by_label(column, labels)
    elif expected.kind == "numbers":
        by_label = _numbers_by_label(column, labels, present)
    else:
        by_label = bool(names) or all(value in labels for value in present)
    return _relabelled(column, labels) if by_label else column


def _relabelled(column: Column, labels: Labels) -> Column:
    values = [labels.get(value, value) for value in column.values]
    return attrs.evolve(column, values=values, value_labels={})


def _without_listed_missing(column: Column, labels: Labels, names: set[str]) -> Column:
    """`[data] missing` may give a code or its label."""
    found = find_missing(_relabelled(column, labels), ())
    by_code = find_missing(column, ())
    # In R's factor of 0, 1 and 2, stored as 1, 2 and 3, a listed 2 is the label.
    taken = set(map(loose_key, labels.values()))
    for index, value in enumerate(column.values):
        found[index] |= by_code[index] and loose_key(value) not in taken
        if found[index] and names & {loose_key(value), loose_key(labels.get(value, value))}:
            found[index] = False
    pairs = zip(column.values, found, strict=True)
    values = [NOT_KNOWN if listed and value != "" else value for value, listed in pairs]
    return attrs.evolve(column, values=values)


def _undeclared_by_label(column: Column, labels: Labels, present: list[Cell]) -> bool:
    labelled = [value for value in present if value in labels]
    if not labelled:
        return False
    mend = (
        f"Declare [covariates.{column.name}], with levels = [...] for a category or "
        "range = [low, high] for a number."
    )
    whole = len(labelled) == len(present)
    if all(isinstance(value, str) for value in present):
        return whole
    if whole and not _renumbers(labels):
        # With two values, a category and a number give the same fit.
        if len(labelled) > 2 or len(labels) > 2:
            _note(column, labels, labelled, f"It was read as a category. {mend}")
        return True
    if _numbers_by_label(column, labels, present):
        return True
    if 2 * len(labelled) > len(present):
        _note(column, labels, labelled, f"Some values have none, so it was read as numbers. {mend}")
    return False


def _numbers_by_label(column: Column, labels: Labels, present: list[Cell]) -> bool:
    labelled = [value for value in present if value in labels]
    if labelled and _renumbers(labels):
        for value in (value for value in present if value not in labels):
            raise column.fault(
                column.values.index(value),
                "has no label, while other codes are labelled with the numbers that they stand "
                "for. Label it, or store the numbers themselves.",
            )
        _note(column, labels, labelled, "The labels were read as its numbers, not the codes.")
        return True
    plain = [value for value in present if isinstance(value, float) and value not in labels]
    low, high = min(plain, default=0.0), max(plain, default=0.0)
    for code in labelled:
        label = labels[code]
        far = isinstance(code, float) and 0 < high - low < max(low - code, code - high)
        leading = _LEADING_NUMBER.match(label)
        if (far and _SENTINEL.fullmatch(as_text(code))) or _NO_ANSWER.search(label):
            mend = "If it means missing, list it under [data] missing."
        elif (leading and float(leading[0]) != code) or truth(label) not in (None, truth(code)):
            mend = "If the label holds the value, store that value in the file."
        else:
            continue
        column.origin.notes.append(
            f"In {column.cite(column.values.index(code))} has the label {shown(label)}, "
            f"and was read as the number {as_text(code)}. {mend}"
        )
        if leading:
            break
    return False


def _renumbers(labels: Labels) -> bool:
    """Whether labels are other numbers than their codes, as in R's factor of doses 10, 20, 40."""
    return any(
        is_number(label) and reading(code, ".") not in (reading(label, "."), reading(label, ","))
        for code, label in labels.items()
    )


def _binary_by_label(column: Column, labels: Labels) -> bool:
    """With no event named. Labels of yes and no decide, and otherwise the codes 0 and 1 do."""
    if any(truth(label) is not None for label in labels.values()):
        for index, value in enumerate(column.values):
            if value not in labels and truth(value) in set(map(truth, labels.values())) - {None}:
                raise column.fault(
                    index, "has no label, but another code is labelled with its meaning. Label it."
                )
        return True
    if 2.0 in labels and 0.0 not in labels:  # In a coding by 1 and 2, either may be the event.
        return True
    if 1.0 in labels:
        column.origin.notes.append(
            f"In column {shown(column.name)}, the code 1, labelled {shown(labels[1.0])}, was read "
            "as the event. Naming it under [response] event settles this."
        )
    return False


def _note_clash(column: Column, labels: Labels, names: set[str]) -> None:
    both = names & set(map(loose_key, labels.values()))
    for code, label in labels.items():
        if loose_key(code) in both and loose_key(code) != loose_key(label):
            outcome = f"The design's {shown(as_text(code))} was read as the label, not the code."
            return _note(column, labels, list(labels), outcome)


def _note_opposites(column: Column, labels: Labels) -> None:
    for code, label in labels.items():
        if {truth(code), truth(label)} == {True, False}:
            outcome = "The design's values were read as codes. Name the labels to settle this."
            return _note(column, labels, list(labels), outcome)


def _note(column: Column, labels: Labels, codes: list[Cell], outcome: str) -> None:
    cited = set(codes)
    pairs = [f"{as_text(code)} = {shown(labels[code])}" for code in labels if code in cited]
    column.origin.notes.append(
        f"Column {shown(column.name)} has value labels ({listed(pairs, 4)}). {outcome}"
    )
