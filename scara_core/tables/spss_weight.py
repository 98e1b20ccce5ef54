"""What pyreadstat does not report of an SPSS file: the variable that WEIGHT BY names."""

import re
import struct

_SAV_HEADER = 176
_VARIABLE_RECORD = 2
_PORTABLE_HEADER = 464


def weight_variable(raw: bytes, reader: str) -> str | None:
    """The start of its name, in capitals. `raw` must be a file that pyreadstat has read."""
    if reader == "sav":
        return _of_sav(raw)
    return _of_portable(raw) if reader == "por" else None


def _of_sav(raw: bytes) -> str | None:
    """The header gives the variable's place among the records that follow it."""
    order = "<" if raw[64] else ">"  # The layout code, 2 or 3, shows the byte order.
    (place,) = struct.unpack_from(f"{order}i", raw, 76)
    start = _SAV_HEADER
    for number in range(1, place + 1):
        if start + 36 > len(raw):
            break
        kind, _, has_label, missing, _, _, name = struct.unpack_from(f"{order}6i8s", raw, start)
        if kind != _VARIABLE_RECORD:
            break
        if number == place:
            return str(name.decode(errors="ignore").rstrip())
        start += 32
        if has_label:
            (length,) = struct.unpack_from(f"{order}i", raw, start)
            start += 4 + length + -length % 4
        start += 8 * abs(missing)
    return None


def _of_portable(raw: bytes) -> str | None:
    """Record 6 holds the name. A number is in base 30, and a text follows its length."""
    lines = raw[:4000].decode("latin-1").splitlines()
    text = "".join(line.ljust(80) for line in lines)[_PORTABLE_HEADER:]
    # The version's letter comes with two texts, the date and the time.
    for tag in "A", "", "1", "2", "3", "4", "5", "6":
        if found := re.match(rf"{tag} *([0-9A-T]+)/", text):
            length = 0 if tag in ("4", "5") else int(found[1], 30)
            text = text[found.end() :]
            if tag == "6":
                return text[:length]
            text = text[length:]
    return None
