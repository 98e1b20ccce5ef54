"""What pyreadstat does not see in a SAS transport file: several data sets, and their ends."""

import math
import re
import string
from collections.abc import Mapping
from typing import Any

import numpy as np

from scara_core.base.arrays import Bools
from scara_core.tables.readstat_process import ReadFailed

_CARD = 80
_MEMBER = re.compile(rb"HEADER RECORD\*{7}(?:MEMBER |MEMBV8 ) HEADER RECORD!{7}")
_ROWS = re.compile(rb"HEADER RECORD\*{7}OBS(V8|  )   HEADER RECORD!{7}(.{32})", re.DOTALL)


def split_members(raw: bytes) -> list[bytes]:
    """Each data set as a file of its own."""
    starts = [found.start() for found in _MEMBER.finditer(raw) if found.start() % _CARD == 0]
    if len(starts) < 2:
        return [raw]
    library = raw[: starts[0]]
    members = [raw[start:end] for start, end in zip(starts, [*starts[1:], None], strict=True)]
    # Files that were simply joined repeat the library's header.
    ends = [member.find(library[:48]) for member in members]
    return [library + (m[:end] if end > 0 else m) for m, end in zip(members, ends, strict=True)]


def count_rows(member: bytes, row_bytes: int) -> int | None:
    """The number of rows, or None if the file was cut short. Blanks pad its last card."""
    header = _rows_header(member)
    if header is None or len(member) % _CARD or row_bytes <= 0:
        return None
    room = len(member) - header.end()
    rows = _rows_before(b" ", member[header.end() :], row_bytes)
    needed = max(rows, _stated_rows(header))
    # Padding is shorter than a card, so more blanks than that begin a row.
    cut = room % row_bytes >= _CARD
    return None if cut or needed * row_bytes > room else rows


def with_blank_padding(member: bytes, meta: Mapping[str, Any], notes: list[str]) -> bytes:
    """The data set padded with blanks, as SAS does it, where another program used zero bytes.

    The number 0 is also stored as zero bytes, so pyreadstat would read such padding as patients.
    """
    header = _rows_header(member)
    widths: list[int] = list(meta["variable_storage_width"].values())
    row_bytes = sum(widths)
    if header is None or row_bytes <= 0 or not member.endswith(b"\0"):
        return member
    body = member[header.end() :]
    written = body.rstrip(b"\0")
    if written.endswith(b" ") and not len(written) % _CARD:
        # The data set has its own end, and was then filled up to a block, as on a tape.
        return member[: header.end() + len(written)]
    filled = _rows_before(b"\0", body, row_bytes)
    stated = _stated_rows(header)
    has_text = "string" in meta["readstat_variable_types"].values()
    rows = max(filled, stated)
    if not stated and (
        has_text or _each_column_has_zero(body, widths, min(filled, len(body) // row_bytes))
    ):
        # A data set's own padding is shorter than a card, so what begins before that is a row.
        rows = max(filled, (len(body) - _CARD) // row_bytes + 1)
    if rows * row_bytes > len(body) or (len(body) % _CARD and not stated):
        return member  # It was cut short, as `count_rows` finds.
    # Even empty text is stored as blanks, so a row that has text is never all zero bytes.
    if has_text and rows > filled:
        raise ReadFailed("zero bytes stand in place of its last rows")
    doubtful = len(body) // row_bytes - rows
    if doubtful and not (stated or has_text):
        are_rows = len(body) % row_bytes == 0 and _each_column_has_zero(body, widths, rows)
        notes.append(
            f"After row {rows:,}, the file ends with zeros that could be padding or rows in which "
            f"every value is 0. They were read as {'rows' if are_rows else 'padding'}. Check the "
            "number of patients. If it is wrong, save the table as CSV."
        )
        if are_rows:
            rows += doubtful
    end = header.end() + rows * row_bytes
    return member[:end] + b" " * (-end % _CARD)


def has_missing_code(member: bytes, meta: Mapping[str, Any], name: str, rows: int) -> Bools:
    """Where a number is one of .A to .Z or ._, which is stored as that letter and zero bytes."""
    header = _rows_header(member)
    if header is None or meta["readstat_variable_types"][name] == "string":
        return np.zeros(rows, bool)
    widths: dict[str, int] = meta["variable_storage_width"]
    start = sum(list(widths.values())[: list(widths).index(name)])
    table = np.frombuffer(member, np.uint8, rows * sum(widths.values()), header.end())
    cells = table.reshape(rows, sum(widths.values()))[:, start : start + widths[name]]
    is_letter = np.isin(cells[:, 0], list(b"_" + string.ascii_uppercase.encode()))
    return np.asarray(is_letter & ~cells[:, 1:].any(axis=1))


def _rows_header(member: bytes) -> re.Match[bytes] | None:
    return next((found for found in _ROWS.finditer(member) if found.start() % _CARD == 0), None)


def _stated_rows(header: re.Match[bytes]) -> int:
    """Only version 8 counts its rows. Otherwise this is 0."""
    stated = header[2][:15].strip() if header[1] == b"V8" else b""
    return int(stated) if stated.isdigit() else 0


def _rows_before(padding: bytes, body: bytes, row_bytes: int) -> int:
    """The rows up to the last that holds any other byte."""
    return math.ceil(len(body.rstrip(padding)) / row_bytes)


def _each_column_has_zero(body: bytes, widths: list[int], rows: int) -> bool:
    """Where an id or an age is never 0, a row of zeros is hardly a patient."""
    row_bytes = sum(widths)
    table = np.frombuffer(body, np.uint8, rows * row_bytes).reshape(rows, row_bytes)
    columns = np.split(table, np.cumsum(widths)[:-1], axis=1)
    return all((column == 0).all(axis=1).any() for column in columns)
