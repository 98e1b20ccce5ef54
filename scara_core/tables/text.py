"""What the text in a cell means: its tidy form, and the words for missing, true and false."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import TypeAlias

Cell: TypeAlias = str | float
"""Tidy text, which is empty for a blank cell, or a number that its source stored as one."""

MISSING = frozenset(
    {"", ".", "?", "--", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "null", "missing"}
    | {"#null!"}  # What SPSS puts in a workbook.
)
MAYBE_MISSING = frozenset({"none", "-", "–", "—"})
"""These can also mean zero, or "negative"."""

NOT_KNOWN = "NaN"
"""Stands for a code of a missing value. An empty cell would be filled by `[data] blank`."""
NO_RESULT = "=(not calculated)"
"""Stands for a formula whose result was never saved."""
FORMULA_NULL = "=#NULL!"
"""Stands for that error as a formula's result."""
SPREADSHEET_ERRORS = frozenset(
    {"#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#SPILL!", "#CALC!", FORMULA_NULL, NO_RESULT}
)

FORMULA_START = re.compile(r"'*\s*[=+\-@＝＋－＠]|'*[\t\r]")
"""Text that a spreadsheet would run. An export puts an apostrophe before it."""

_TRUTH = dict.fromkeys(("1", "true", "yes", "t", "y"), True) | dict.fromkeys(
    ("0", "false", "no", "f", "n"), False
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad"))
_WHOLE = re.compile(r"(-?\d+)[.,]0{1,2}|(-?\d+)\.0{4,}|(0)[.,]000")


def tidy(value: object) -> Cell:
    """Any value as a cell: no stray spaces, composed accents, no export's apostrophe."""
    if isinstance(value, str):
        if not value.isascii():
            value = unicodedata.normalize("NFC", value.translate(_INVISIBLE))
        text = " ".join(value.replace("\0", "").split())
        return text[1:].lstrip() if text[:1] == "'" and FORMULA_START.match(text, 1) else text
    if isinstance(value, float):
        return "" if value != value else float(value)
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, int):
        return float(value) if abs(value) < 1e15 else str(value)
    if isinstance(value, bytes):
        return tidy(value.decode("utf-8", "backslashreplace"))
    if type(value).__module__ == "numpy" and hasattr(value, "item"):
        plain = value.item()
        return tidy(str(value) if type(plain) is type(value) else plain)
    return "" if value is None else tidy(str(value))


def as_text(cell: Cell) -> str:
    """A cell as a label. A stored 1.0 is "1"."""
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def key(value: object) -> str:
    """The form in which names and labels are compared."""
    return as_text(tidy(value)).casefold()


def loose_key(value: object) -> str:
    """`key`, under which 1.0 is also 1."""
    text = key(value)
    whole = _WHOLE.fullmatch(text)
    return (whole[1] or whole[2] or whole[3]) if whole else text


def words(text: str) -> str:
    """The words of a name such as `OS_Cnsr2` or `isCensuré`, in lower case and with no accents."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    bare = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", spaced))
    return " ".join(re.findall(r"[^\W\d_]+", unicodedata.normalize("NFC", bare).casefold()))


def truth(value: object) -> bool | None:
    """True for TRUE, yes, 1 and their like, False for their opposites, otherwise None."""
    return _TRUTH.get("1" if key(value) == "1.000" else loose_key(value))


def mixes_letters(values: Iterable[object]) -> bool:
    """Whether Y or N stands beside T or F. They are then initials of something else."""
    keys = set(map(key, values))
    return bool(keys & {"y", "n"} and keys & {"t", "f"})


def is_yes_no(values: Sequence[object]) -> bool:
    """Whether the values are all spellings of yes and no, and both occur."""
    return set(map(truth, values)) == {True, False} and not mixes_letters(values)
