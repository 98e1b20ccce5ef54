"""Bytes to text, for design files and tables alike."""

import codecs
import re

from scara_core.base.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# What "surrogateescape" makes of a byte that is not UTF-8, and that byte in Windows-1252.
_WINDOWS = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


def decode(raw: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """The text, with "\\n" for every line end, and whether Windows-1252 had to be assumed.

    A byte-order mark overrules `encoding`.
    """
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    chosen = marked or encoding or _wide_encoding(raw[:2000]) or "utf-8"
    guessed = False
    try:
        text = raw.decode(chosen)
    except UnicodeError as error:
        if chosen != "utf-8" or encoding:
            raise InputError(
                f"it is not {chosen} text ({getattr(error, 'reason', error)}). Save it as UTF-8."
            ) from None
        # Byte by byte, since a file edited on two systems can hold both encodings.
        text, guessed = raw.decode("utf-8", "surrogateescape").translate(_WINDOWS), True
    start = text[:2000]
    if len(re.findall(r"[\x01-\x08\x0e-\x19\x1c-\x1f]", start)) * 50 > len(start):
        raise InputError("it is not a text file. Save it as UTF-8 text.")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\0", "").lstrip("\ufeff").rstrip("\x1a"), guessed


def _wide_encoding(start: bytes) -> str | None:
    """UTF-16 with no mark shows in the zero byte of each ASCII character."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) * 4 <= len(start):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"
