"""Reading a table without a design."""

import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from scara_core.base.errors import ScaraWarning
from scara_core.base.fields import coerce
from scara_core.design.covariate import distinct_labels
from scara_core.design.data_columns import DataColumns
from scara_core.interfaces.layout import position
from scara_core.tables import labels
from scara_core.tables.expected import Expected
from scara_core.tables.header import Wanted
from scara_core.tables.numbers import find_missing, to_numbers
from scara_core.tables.selection import open_selected
from scara_core.tables.sources import Source
from scara_core.tables.table import Column
from scara_core.tables.text import as_text

if TYPE_CHECKING:
    import pandas as pd


def read_table(
    source: Source,
    columns: Sequence[str] | None = None,
    *,
    text: Sequence[str] = (),
    numeric: Sequence[str] = (),
    levels: Mapping[str, Sequence[str | int]] | None = None,
    data: DataColumns | None = None,
) -> "pd.DataFrame":
    """A text, Excel, SAS, Stata or SPSS file, or a DataFrame, as a clean DataFrame.

    `columns` are the ones to read; the default is all. A column of numbers becomes floats, and one
    of labels a Categorical with sorted levels, or with those that `levels` gives. Columns in `text`
    stay text, as do codes such as 001 unless the column is in `numeric`. Missing values are NaN.
    The index holds each row's number in the source. Of `data`, the fields `missing`, `decimal`,
    `encoding`, `sheet`, `where` and `blank` apply.
    """
    import pandas as pd

    columns = coerce(columns, Sequence[str] | None, "columns")
    text = coerce(text, Sequence[str], "text")
    numeric = coerce(numeric, Sequence[str], "numeric")
    given = coerce(levels or {}, Mapping[str, Sequence[str | int]], "levels")
    known = {name: distinct_labels(each, f"levels.{name}") for name, each in given.items()}
    expected = (
        dict.fromkeys(numeric, Expected("numbers"))
        | {name: Expected("labels", each) for name, each in known.items()}
        | dict.fromkeys(text, Expected("text"))
    )
    with open_selected(source, Wanted(columns or ()), data or DataColumns(), expected) as table:
        for name in (*text, *numeric, *known):
            position(name, list(table.columns), "column")
        cleaned = {
            name: _as_text(column)
            if name in text
            else _interpret(column, known.get(name), name in numeric)
            for name, column in table.columns.items()
        }
    for note in table.notes:
        warnings.warn(note, ScaraWarning, stacklevel=2)
    return pd.DataFrame(cleaned, index=pd.Index(table.rows, name="row"))


def _as_text(column: Column) -> Any:
    return column.spread(np.array([as_text(v) or np.nan for v in column.values], dtype=object))


def _interpret(column: Column, levels: Sequence[str] | None, numeric: bool) -> Any:
    import pandas as pd

    if levels is not None:
        codes = labels.match_levels(column, levels)
    elif (kind := "numbers" if numeric else labels.kind_of(column)) == "labels":
        levels, codes = labels.infer_levels(column, labels.missing_labels(column))
    elif kind == "codes":
        return _as_text(column)
    else:
        mend = " If the column holds labels, give its levels or read it as text."
        return column.spread(to_numbers(column, find_missing(column), mend))
    return pd.Categorical.from_codes(column.spread(codes), pd.Index(levels))
