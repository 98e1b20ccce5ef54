"""Covariates of some patients, as rules see them."""

from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from scara_core.base.arrays import Floats, Ints, read_only


@attrs.frozen(eq=False)
class Patients(Mapping[str, NDArray[Any]]):
    """Covariates by name, and the model's terms. Make one with `Layout.patients`.

    `patients["age"]` is in the user's own units, and `patients["sex"]` holds labels. The leading
    shape is `(replicates,)` for the new patient and `(replicates, n)` for the history.
    """

    x: Floats = attrs.field(converter=read_only)
    """The formula's terms ξ, after any declared centring and scaling: `(..., terms)`."""
    _table: Floats = attrs.field(converter=read_only)
    _columns: tuple[str, ...]
    _levels: Mapping[str, tuple[str, ...]]

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name in self._levels:
            return np.asarray(self._levels[name])[self.codes(name)]
        if name not in self._columns:
            raise KeyError(f"{name!r} is not in the formula; declare it under [covariates]")
        return self._table[..., self._columns.index(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def codes(self, name: str) -> Ints:
        """Each patient's position in `layout.levels[name]`."""
        if name not in self._levels:
            raise KeyError(f"{name!r} is not a category; declare its levels under [covariates]")
        return self._table[..., self._columns.index(name)].astype(np.int64)

    def take(self, index: Any) -> "Patients":
        """The patients at a NumPy `index` into the leading axes."""
        return Patients(self.x[index], self._table[index], self._columns, self._levels)


def table_of(patients: Patients) -> Floats:
    """All covariates as numbers, categories as their codes: `(..., columns)`."""
    return patients._table
