"""What pyreadstat does not see in a SAS transport file: several data sets, and a lost end."""

import re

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
    header = next((found for found in _ROWS.finditer(member) if found.start() % _CARD == 0), None)
    if header is None or len(member) % _CARD or row_bytes <= 0:
        return None
    room = len(member) - header.end()
    rows = max(-(-(len(member.rstrip(b" ")) - header.end()) // row_bytes), 0)
    stated = header[2][:15].strip() if header[1] == b"V8" else b""
    needed = max(rows, int(stated) if stated.isdigit() else 0)
    # Padding is shorter than a card, so more blanks than that begin a row.
    cut = room % row_bytes >= _CARD
    return None if cut or needed * row_bytes > room else rows
