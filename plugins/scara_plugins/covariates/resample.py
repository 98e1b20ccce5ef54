"""Patients drawn from the rows of a real table."""

import hashlib
import json
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from scara_core import CovariateGenerator, DataColumns, InputError, ScaraWarning
from scara_plugins.covariates._column import pick


@attrs.frozen(kw_only=True)
class Resample(CovariateGenerator):
    """Whole rows of a table, drawn with replacement, so that covariates keep their relations.

    A row with a missing value in any of the columns is left out.
    """

    kind = "resample"

    table: Path | object = attrs.field(eq=False, repr=False)
    """The file that holds the rows, relative to the design file. In Python, also a DataFrame."""
    columns: Sequence[str]
    """The covariates to draw."""
    levels: Mapping[str, Sequence[str | int]] = attrs.field(factory=dict)
    """The levels of categories, the reference first. Default: a text column's labels, sorted."""
    numeric: Sequence[str] = ()
    """Columns that are numbers, however they are written."""
    data: DataColumns | None = None
    """How the file is read: missing codes, decimal mark, encoding and sheet. The design's own
    [data] does not apply.
    """
    checksum: str | None = None
    """A digest of the rows. It is filled in if absent; if given, other rows are refused."""
    _values: Mapping[str, NDArray[Any]] = attrs.field(init=False, eq=False, repr=False)
    _categories: Mapping[str, Sequence[str]] = attrs.field(init=False, eq=False, repr=False)

    def validate_fields(self) -> None:
        frame = self._complete_rows()
        values, categories = {}, {}
        for name, column in frame.items():
            if column.dtype == float:
                values[name] = column.to_numpy(copy=True)
                continue
            column = column.astype("category")
            if name not in self.levels:
                column = column.cat.remove_unused_categories()
            categories[name] = tuple(column.cat.categories)
            values[name] = np.array(categories[name])[column.cat.codes]
        checksum = _checksum(values, categories)
        if self.checksum not in (None, checksum):
            raise InputError(
                f"checksum = {self.checksum!r} is not that of these rows, {checksum!r}. "
                "Restore the table and columns, or leave checksum out to accept the change."
            )
        if not isinstance(self.table, Path):  # The user's frame may change, and may hold names.
            object.__setattr__(self, "table", frame.reset_index(drop=True))
        object.__setattr__(self, "checksum", checksum)
        object.__setattr__(self, "_values", values)
        object.__setattr__(self, "_categories", categories)

    def _complete_rows(self) -> Any:
        from scara_core import read_table

        if not self.columns or len(set(self.columns)) < len(self.columns):
            raise InputError(f"columns = {list(self.columns)} must list one or more, each once.")
        source: Any = self.table  # A path or a DataFrame; the reader refuses anything else.
        frame = read_table(
            source, self.columns, levels=self.levels, numeric=self.numeric, data=self.data
        )
        complete = frame.dropna()
        if complete.empty:
            raise InputError(f"no row of the table has all of {list(self.columns)}. Use fewer.")
        if len(lost := frame.index.difference(complete.index)):
            warnings.warn(
                f"resample leaves out {len(lost):,} of {len(frame):,} rows for a missing value: "
                f"{', '.join(map(str, lost[:10]))}{', ...' if len(lost) > 10 else '.'}",
                ScaraWarning,
                stacklevel=2,
            )
        return complete

    @property
    def names(self) -> Sequence[str]:
        return self.columns

    @property
    def categories(self) -> Mapping[str, Sequence[str]]:
        return self._categories

    def draw(self, rng: np.random.Generator, size: int) -> Mapping[str, NDArray[Any]]:
        rows = pick(rng, size, len(self._values[self.columns[0]]), None)
        return {name: values[rows] for name, values in self._values.items()}


def _checksum(values: Mapping[str, NDArray[Any]], categories: Mapping[str, Sequence[str]]) -> str:
    digest = hashlib.sha256(json.dumps([list(values), categories]).encode())
    for column in values.values():
        digest.update(column.astype(column.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()[:16]
