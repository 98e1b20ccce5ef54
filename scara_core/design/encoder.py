"""From raw covariates to the model's terms."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from scara_core.base.arrays import Floats
from scara_core.base.errors import InputError, shown, suggestion
from scara_core.design.covariate import Covariate
from scara_core.design.formula import Formula, Term
from scara_core.interfaces.patients import Patients


@attrs.frozen
class Encoder:
    """Encodes each patient on their own, so no patient's terms depend on another's."""

    covariates: Mapping[str, Covariate]
    levels: Mapping[str, tuple[str, ...]]
    terms: tuple[Term, ...]
    formula: Formula

    @classmethod
    def of(cls, formula: Formula, declared: Mapping[str, Covariate]) -> "Encoder":
        covariates = {name: Covariate() for name in formula.columns} | dict(declared)
        levels = {
            name: tuple(map(str, covariate.levels))
            for name, covariate in covariates.items()
            if covariate.levels is not None
        }
        for name in formula.offset.columns if formula.offset else ():
            if name in levels:
                raise InputError(f"offset uses the category {shown(name)}. Give it numbers.")
        return cls(covariates, levels, formula.terms(levels), formula)

    def __call__(self, raw: Mapping[str, Any], shape: tuple[int, ...] | None = None) -> Patients:
        later = self.formula.offset_only if self.formula.offset else ()
        given = [name for name in self.covariates if name in raw or name not in later]
        numbers = {name: self._numbers(name, raw, name in later) for name in given}
        if shape is None:
            shape = next((values.shape for values in numbers.values()), (1,))
        if later:
            numbers = {name: numbers.get(name, np.full(shape, np.nan)) for name in self.covariates}
        table = np.empty((*shape, len(numbers)))
        for index, (name, values) in enumerate(numbers.items()):
            if values.shape != shape:
                raise InputError(f"{shown(name)} has shape {values.shape}, but {shape} is needed.")
            table[..., index] = values
        patients = Patients(self._matrix(numbers, shape), table, tuple(numbers), self.levels)
        if self.formula.offset:
            used = {name: numbers[name] for name in self.formula.offset.columns}
            known = ~np.isnan(list(used.values())).any(axis=0)
            _require_finite("the offset", np.where(known, self.offset(patients), 0), used)
        return patients

    def offset(self, patients: Patients) -> Floats:
        """From the columns in their own units; NaN where one of them is not known yet."""
        assert self.formula.offset is not None
        with np.errstate(all="ignore"):
            return np.asarray(self.formula.offset.evaluate(patients), dtype=float)

    def _numbers(self, name: str, raw: Mapping[str, Any], may_wait: bool) -> Floats:
        if name not in raw:
            raise InputError(f"the covariate {shown(name)} is missing. Give a value for it.")
        values = np.asarray(raw[name])
        if name in self.levels:
            return _codes(name, values, self.levels[name])
        if may_wait and values.dtype.kind == "O":
            values = np.where(np.equal(values, np.array(None)), np.nan, values)
        if values.dtype.kind not in "biuf":
            text = next((value for value in values.ravel().tolist() if not _is_real(value)), 0)
            if not _is_real(text):
                raise InputError(
                    f"the covariate {shown(name)} has the value {shown(text)}, not a number. "
                    f"If it is a category, declare it: [covariates.{name}] levels = [...]."
                )
        numbers = values.astype(float, copy=False)
        if (wrong := np.isinf(numbers) if may_wait else ~np.isfinite(numbers)).any():
            bad = numbers[wrong].flat[0]
            raise InputError(f"the covariate {shown(name)} is {bad}. Give a finite number.")
        return numbers

    def _matrix(self, numbers: Mapping[str, Floats], shape: tuple[int, ...]) -> Floats:
        scaled = {
            name: numbers[name]
            if (covariate.center, covariate.scale) == (0, 1)
            else (numbers[name] - covariate.center) / covariate.scale
            for name, covariate in self.covariates.items()
        }
        x = np.empty((*shape, len(self.terms)))
        for index, term in enumerate(self.terms):
            product: Any = term.scale
            with np.errstate(all="ignore"):
                for factor, level in term.factors:
                    values = factor.evaluate(scaled)
                    product = product * (values if level is None else values == level)
            if not np.isfinite(product).all():
                used = {n: numbers[n] for factor, _ in term.factors for n in factor.columns}
                _require_finite(f"the term {shown(term.name)}", product, used)
            x[..., index] = product
        return x


def _require_finite(what: str, values: Floats, columns: Mapping[str, Floats]) -> None:
    for where in np.flatnonzero(~np.isfinite(values)):
        at = ", ".join(f"{name} = {numbers.flat[where]:g}" for name, numbers in columns.items())
        raise InputError(
            f"{what} is not a finite number where {at}. Correct the value, or change the formula."
        )


def _is_real(value: object) -> bool:
    return isinstance(value, int | float | np.integer | np.floating)


def _codes(name: str, values: NDArray[Any], levels: tuple[str, ...]) -> Floats:
    codes = np.full(values.shape, -1.0)
    numeric = values.dtype.kind in "biuf"
    labels = values if numeric else values.astype(str, copy=False)
    for code, level in enumerate(levels):
        codes[labels == (_as_number(level) if numeric else level)] = code
    if (codes < 0).any():
        unknown = values[codes < 0].ravel().tolist()[0]
        raise InputError(
            f"{shown(unknown)} is not a level of {shown(name)}. {suggestion(unknown, levels)}"
        )
    return codes


def _as_number(level: str) -> float:
    try:
        return float(level)
    except ValueError:
        return np.nan
