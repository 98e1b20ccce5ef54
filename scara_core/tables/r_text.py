"""What is peculiar to the text files that R writes: row names, and NA outside quotes."""

import re
from collections.abc import Sequence

from scara_core.base.errors import InputError
from scara_core.tables.header import HEAD_ROWS

_QUOTED = r'"(?:[^"]|"")*+"'
# What R leaves outside quotes: numbers, dates, times and a few words.
_BARE = r"(?:[-+\d.,:eE]|NaN|NA|Inf|TRUE|FALSE|\s)"

SPACED_HEADER = re.compile(rf"{_QUOTED}(?: {_QUOTED})++\n")


def fill_empty_cells(text: str) -> str:
    """With `na = ""`, one space follows another. Elsewhere, several spaces only align cells."""
    if not SPACED_HEADER.match(text):
        return text
    return _outside_quotes(r"(?<= )(?=[ \n])|(?<=\n)(?= )", '""', text)


def _outside_quotes(pattern: str, replacement: str, text: str) -> str:
    pieces = text.split('"')
    pieces[::2] = re.sub(pattern, replacement, "\0".join(pieces[::2])).split("\0")
    return '"'.join(pieces)


def blank_bare_na(text: str, separator: str, stand_in: str = "") -> str:
    """Where all text is in quotes, a bare NA is missing, and only "NA" can be a label."""
    mark = re.escape(separator)
    if "NA" not in text or not re.match(rf"{_QUOTED}(?:{mark}{_QUOTED})*+\n", text):
        return text
    start = "".join(text[:100_000].split('"')[::2]).rpartition("\n")[0]
    if not re.fullmatch(rf"(?:{_BARE}|{mark})*+", start):
        return text
    return _outside_quotes(rf"(?<=[{mark}\n])NA(?=[{mark}\n]|$)", f'"{stand_in}"', text)


def has_row_names(head: Sequence[list[str]], text: str, separator: str) -> bool:
    """Whether each row starts with a name that has no header, as `write.table` leaves it."""
    body = [row for row in head[1:HEAD_ROWS] if row]
    if not body or any(len(row) != len(head[0]) + 1 for row in body):
        return False
    if len({row[0] for row in body} - {""}) < len(body):
        return False
    if not any(row[-1] for row in body):
        # Rows may just end with a separator. R quotes a row's number, but no other number.
        counted = re.match(r'.*\n"1"(.)(?:"[^"]*"\1)*+-?\d', text)
        if counted and names_are_quoted(text, separator) and not _ends_in_value(text, separator):
            raise InputError(
                "each row has one cell more than the header, and the last is empty, so the first "
                "may be R's row name or a value. Write it with row.names = FALSE, or remove the "
                "separator at the end of each row."
            )
        return bool(counted) and names_are_quoted(text, separator)
    if names_are_quoted(text, separator) or separator != ",":
        return True
    # A decimal comma without quotes also makes each row one cell longer.
    has_point = any(re.fullmatch(r"-?\d+\.\d+", cell) for row in body for cell in row)
    return has_point and all(row[0].isdigit() for row in body)


def _ends_in_value(text: str, separator: str) -> bool:
    """Whether any row does not end with the separator, even one beyond the first rows."""
    return bool(re.search(rf"[^{re.escape(separator)}\n]\n", text.partition("\n")[2]))


def names_are_quoted(text: str, separator: str) -> bool:
    """Whether the header is in quotes, as is the first row's name, which is a number."""
    mark = re.escape(separator)
    return bool(re.match(rf'{_QUOTED}(?:{mark}{_QUOTED})*+\n"\d+"{mark}', text))
