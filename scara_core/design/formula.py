"""Formulas: formulaic parses them and names their terms; `expression` does the arithmetic."""

import itertools
import math
import re
from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Any

import attrs
import numpy as np

from scara_core.base.errors import InputError, located, shown
from scara_core.design.expression import Expression
from scara_core.design.names import StandIns, normalised
from scara_core.design.size_limits import MAX_FORMULA_LENGTH, MAX_TERMS

_EXAMPLE = "Write it like 'y ~ age + sex', or 'y ~ 1' for no covariates."


@attrs.frozen
class Term:
    """One column of the model matrix: a product of numbers and of indicators of levels."""

    name: str
    scale: float
    factors: tuple[tuple[Expression, int | None], ...]


@attrs.frozen
class Formula:
    """A checked formula. Its terms are known once the categories' levels are."""

    text: str
    response: str
    columns: tuple[str, ...]
    categories: tuple[str, ...]
    """Columns that the formula marks with C()."""
    products: tuple[tuple[Expression | str, ...], ...] = attrs.field(repr=False)
    """Each term's factors, before categories are coded. A number, such as 1, is text."""

    @property
    def factors(self) -> list[Expression]:
        every = (f for product in self.products for f in product if isinstance(f, Expression))
        return list(dict.fromkeys(every))

    def terms(self, levels: Mapping[str, tuple[str, ...]]) -> tuple[Term, ...]:
        """The model's terms. A column without levels is a number."""
        with located(f"formula {shown(self.text)}"):
            used = tuple((name, levels[name]) for name in self.columns if name in levels)
            return _expand(self.products, used)


def parse_formula(text: str, declared: Collection[str] = ()) -> Formula:
    """Parse and check a formula, running nothing in it.

    Names are kept as typed, unless only their normalised form is among those `declared`.
    """
    formula = _parse_formula(text, ())
    renamed = [n for n in formula.columns if n not in declared and normalised(n) in declared]
    return _parse_formula(text, tuple(renamed)) if renamed else formula


@lru_cache(maxsize=256)
def _parse_formula(text: str, renamed: tuple[str, ...]) -> Formula:
    with located(f"formula {shown(text)}"):
        _refuse_explosive(text)
        names = StandIns()
        response, sums = _parse(names.hide(text, renamed), names)
        products = tuple(tuple(_factor(f, names) for f in term.factors) for term in sums)
        factors = [f for product in products for f in product if isinstance(f, Expression)]
        columns = tuple(dict.fromkeys(name for factor in factors for name in factor.columns))
        if not products:
            raise InputError(f"it has no terms. {_EXAMPLE}")
        if response in columns:
            raise InputError(f"the response {shown(response)} cannot also be a covariate.")
    categories = tuple(dict.fromkeys(f.columns[0] for f in factors if f.is_category))
    return Formula(text, response, columns, categories, products)


def _parse(text: str, names: StandIns) -> tuple[str, Any]:
    from formulaic import Formula as Parsed
    from formulaic import SimpleFormula

    try:
        parsed = Parsed(text)
    except Exception as error:  # formulaic lets through whatever Python's own parser raises.
        reason = str(error).partition("\n")[0].partition(". ")[0].rstrip(".")
        power = " A power goes inside I(), as in I(x**0.5)." if re.search(r"\^|\*\*", text) else ""
        raise InputError(
            f"it cannot be read ({names.restore(reason)}). {_EXAMPLE}{power}"
        ) from None
    left, right = getattr(parsed, "lhs", None), getattr(parsed, "rhs", None)
    if not (isinstance(left, SimpleFormula) and isinstance(right, SimpleFormula)):
        raise InputError(f"it needs a response, one '~', and terms. {_EXAMPLE}")
    factors = [factor for term in left for factor in term.factors]
    if len(factors) != 1 or factors[0].eval_method.value != "lookup":
        raise InputError(f"the left side must be just the response's column. {_EXAMPLE}")
    return names.name(str(factors[0].expr)), right


def _refuse_explosive(text: str) -> None:
    """Refuse, before formulaic expands it, a formula whose expansion would take very long."""
    if len(text) > MAX_FORMULA_LENGTH:
        raise InputError(f"it is longer than {MAX_FORMULA_LENGTH:,} characters. Shorten it.")
    # A tokeniser's view: a call or a quoted name is one factor, whatever it holds.
    from formulaic.parser.algos.tokenize import tokenize

    try:
        tokens = [
            token.token if token.kind.value in ("operator", "context", "value") else "x"
            for token in tokenize(text)
        ]
    except Exception:  # The parser reports this fault next.
        return
    sums, product, power = [0.0], [1.0], False
    last = 1.0
    for token in tokens:
        if token in ("(", "["):
            sums.append(0.0)
            product.append(1.0)
        elif token in (")", "]") and len(sums) > 1:
            last = sums.pop() + product.pop()
            product[-1] *= last
        elif re.fullmatch(r"\d+", token) and power:
            last = max(last, 2.0) ** min(int(token[:3]), 20)
            product[-1] *= last
        elif token[0] in "+-~":
            sums[-1] += product[-1]
            product[-1] = 1.0
        elif token in ("*", "/", "%in%"):
            product[-1] *= 2
        else:
            last = last if token in ("**", "^") else 1.0
        power = token in ("**", "^")
        if sums[-1] + product[-1] > 50_000:
            raise InputError(f"it has far more than {MAX_TERMS} terms. Use fewer interactions.")


def _factor(factor: Any, names: StandIns) -> Expression | str:
    method = factor.eval_method.value
    if method == "literal":
        return str(factor.expr)
    if method == "lookup":
        return Expression.column(names.name(factor.expr))
    try:
        return Expression.parse(names.restore(factor.expr))
    except RecursionError:
        raise InputError("it is nested too deeply. Simplify it.") from None


@lru_cache(maxsize=256)
def _expand(
    products: tuple[tuple[Expression | str, ...], ...],
    used_levels: tuple[tuple[str, tuple[str, ...]], ...],
) -> tuple[Term, ...]:
    levels = dict(used_levels)
    factors = {f.text: f for product in products for f in product if isinstance(f, Expression)}
    for factor in factors.values():
        _check_kind(factor, levels)
    factor_levels = {text: levels.get(f.columns[0], ()) for text, f in factors.items()}
    fewest = sum(
        math.prod(max(len(factor_levels[f.text]) - 1, 1) for f in product if not isinstance(f, str))
        for product in products
    )
    _check_size(fewest)
    terms = []
    for structure in _structure(products, factor_levels):
        names = iter(structure.columns)
        for scoped in structure.scoped_terms:
            choices = [
                [
                    (factors[part.factor.expr], code)
                    for code in range(part.reduced, len(factor_levels[part.factor.expr])) or [None]
                ]
                for part in scoped.factors
            ]
            # In formulaic's order of columns, the first factor's level changes fastest.
            for choice in itertools.product(*reversed(choices)):
                terms.append(Term(next(names), float(scoped.scale), choice))
    _check_size(len(terms))
    return tuple(terms)


def _check_size(terms: int) -> None:
    if terms > MAX_TERMS:
        raise InputError(
            f"it has {terms:,} or more terms, and the limit is {MAX_TERMS}. "
            "Use fewer covariates or levels."
        )


def _check_kind(factor: Expression, levels: Mapping[str, tuple[str, ...]]) -> None:
    for name in factor.columns:
        if name in levels and not factor.is_column:
            raise InputError(f"{shown(factor.text)} does arithmetic on the category {shown(name)}.")
        if name not in levels and factor.is_category:
            raise InputError(
                f"the levels of {shown(name)} are not known. "
                f"List them: [covariates.{name}] levels = [...]."
            )


def _structure(
    products: tuple[tuple[Expression | str, ...], ...], levels: Mapping[str, tuple[str, ...]]
) -> Any:
    """formulaic's coding of the terms. Every factor is handed over as a column to look up."""
    import pandas as pd
    from formulaic import SimpleFormula
    from formulaic.parser.types import Factor
    from formulaic.parser.types import Term as Product

    def lookup(factor: Expression | str) -> Any:
        if isinstance(factor, str):
            return Factor(factor, eval_method="literal")
        return Factor(factor.text, eval_method="lookup")

    sample = pd.DataFrame(
        {
            text: pd.Categorical(list(labels[:1]), categories=list(labels))
            if labels
            else np.ones(1)
            for text, labels in levels.items()
        },
        index=[0],
    )
    formula = SimpleFormula([Product(map(lookup, product)) for product in products])
    return formula.get_model_matrix(sample, context={}, output="numpy").model_spec.structure
