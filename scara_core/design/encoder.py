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

    @classmethod
    def of(cls, formula: Formula, declared: Mapping[str, Covariate]) -> "Encoder":
        covariates = {name: Covariate() for name in formula.columns} | dict(declared)
        levels = {
            name: tuple(map(str, covariate.levels))
            for name, covariate in covariates.items()
            if covariate.levels is not None
        }
        return cls(covariates, levels, formula.terms(levels))

    def __call__(self, raw: Mapping[str, Any], shape: tuple[int, ...] | None = None) -> Patients:
        numbers = {name: self._numbers(name, raw) for name in self.covariates}
        if shape is None:
            shape = next((values.shape for values in numbers.values()), (1,))
        table = np.empty((*shape, len(numbers)))
        for index, (name, values) in enumerate(numbers.items()):
            if values.shape != shape:
                raise InputError(f"{shown(name)} has shape {values.shape}, but {shape} is needed.")
            table[..., index] = values
        return Patients(self._matrix(numbers, shape), table, tuple(numbers), self.levels)

    def _numbers(self, name: str, raw: Mapping[str, Any]) -> Floats:
        if name not in raw:
            raise InputError(f"the covariate {shown(name)} is missing. Give a value for it.")
        values = np.asarray(raw[name])
        if name in self.levels:
            return _codes(name, values, self.levels[name])
        if values.dtype.kind not in "biuf":
            text = next((value for value in values.ravel().tolist() if not _is_real(value)), 0)
            if not _is_real(text):
                raise InputError(
                    f"the covariate {shown(name)} has the value {shown(text)}, not a number. "
                    f"If it is a category, declare it: [covariates.{name}] levels = [...]."
                )
        numbers = values.astype(float, copy=False)
        if not np.isfinite(numbers).all():
            bad = numbers[~np.isfinite(numbers)].flat[0]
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
                where = np.flatnonzero(~np.isfinite(product))[0]
                used = dict.fromkeys(name for factor, _ in term.factors for name in factor.columns)
                at = ", ".join(f"{name} = {numbers[name].flat[where]:g}" for name in used)
                raise InputError(
                    f"the term {shown(term.name)} is not a finite number where {at}. "
                    "Correct the value, or change the formula."
                )
            x[..., index] = product
        return x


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
