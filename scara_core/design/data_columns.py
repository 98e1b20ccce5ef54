"""How a table of real patients is laid out."""

from collections.abc import Mapping, Sequence
from typing import Literal

import attrs

from scara_core.base.component import Settings
from scara_core.base.errors import InputError, shown
from scara_core.base.fields import ADDED

_Codes = Sequence[str | int | float]
_Value = str | bool | int | float


@attrs.frozen(kw_only=True)
class DataColumns(Settings):
    """The `[data]` section of a design file."""

    arm: str = "arm"
    """The column that holds each patient's arm."""
    id: str | None = None
    """The column that holds each patient's identifier."""
    merge: Mapping[str, str | int] | None = None
    """Other labels of arms, each with the arm that it stands for."""
    non_event: Sequence[str | int] | None = None
    """The labels of a binary response that count as 0, or the codes of a censored time."""
    missing: _Codes | Mapping[str, _Codes] | None = None
    """Further codes for a missing value: for every column, or by column."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. The other mark then separates thousands. Default: detected."""
    encoding: str | None = None
    """The encoding of a text file, such as "cp1250". A byte-order mark, or a file that states
    UTF-8, overrules it. Default: detected.
    """
    sheet: str | None = None
    """The sheet of a workbook, or the data set of an XPORT library. Default: the one visible sheet
    that has the design's columns.
    """
    where: Mapping[str, _Value | Sequence[_Value]] | None = attrs.field(
        default=None, metadata=ADDED
    )
    """By column, the value, or one of the values, that a row must have to be read."""
    blank: Mapping[str, _Value] | None = attrs.field(default=None, metadata=ADDED)
    """By column, the value that an empty cell stands for, such as "N" beside a flag "Y"."""

    def validate_fields(self) -> None:
        for name, values in (self.where or {}).items():
            if values == ():
                raise InputError(f"where gives {shown(name)} no value. List one or more.")
        try:
            b"text".decode(self.encoding or "utf-8", "ignore")
        except (LookupError, ValueError):
            raise InputError(
                f"encoding = {shown(self.encoding)} is not known. "
                "Use a name such as 'cp1250' or 'shift_jis'."
            ) from None
