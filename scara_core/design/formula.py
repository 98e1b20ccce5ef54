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
from scara_core.design.plain_formula import plain_sum
from scara_core.design.size_limits import MAX_FORMULA_LENGTH, MAX_TERMS

_EXAMPLE = "Write it like 'y ~ age + sex', or 'y ~ 1' for no covariates."


@attrs.frozen
class Term:
    """One column of the model matrix: a product of numbers and of indicators of levels."""

    name: str
    scale: float
    factors: tuple[tuple[Expression, int | None], ...]
    shared: bool = False


_Products = tuple[tuple[Expression | str, ...], ...]


@attrs.frozen
class Formula:
    """A checked formula. Its terms are known once the categories' levels are."""

    text: str
    response: str
    columns: tuple[str, ...]
    categories: tuple[str, ...]
    """Columns that the formula marks with C()."""
    products: _Products = attrs.field(repr=False)
    """Each term's factors, before categories are coded. A number, such as 1, is text."""
    event: str | None = None
    """In Surv(time, event), the second column. `response` is then the first."""
    shared_text: str | None = None
    shared: int = 0
    """How many of the last `products` are shared."""
    offset: Expression | None = None

    @property
    def offset_only(self) -> tuple[str, ...]:
        """The columns that only the offset uses. Nothing needs them before the response."""
        in_terms = {name for factor in self.factors for name in factor.columns}
        return tuple(name for name in self.columns if name not in in_terms)

    @property
    def factors(self) -> list[Expression]:
        every = (f for product in self.products for f in product if isinstance(f, Expression))
        return list(dict.fromkeys(every))

    def terms(self, levels: Mapping[str, tuple[str, ...]]) -> tuple[Term, ...]:
        """The model's terms. A column without levels is a number."""
        with located(f"formula {shown(self.text)}"):
            used = tuple((name, levels[name]) for name in self.columns if name in levels)
            return _expand(self.products, self.shared, used)


def parse_formula(
    text: str, declared: Collection[str] = (), shared: str | None = None, offset: str | None = None
) -> Formula:
    """Parse and check a formula, with its shared terms and offset, running nothing in them.

    Names are kept as typed, unless only their normalised form is among those `declared`.
    """
    formula = _parse_formula(text, shared, offset, ())
    renamed = [n for n in formula.columns if n not in declared and normalised(n) in declared]
    return _parse_formula(text, shared, offset, tuple(renamed)) if renamed else formula


@lru_cache(maxsize=256)
def _parse_formula(
    text: str, shared: str | None, offset: str | None, renamed: tuple[str, ...]
) -> Formula:
    names = StandIns()
    with located(f"formula {shown(text)}"):
        if plain := _parse_plain(text):
            responses, own = plain
        else:
            left, own = _parse(text, names, renamed, _EXAMPLE)
            responses = _responses(left, names)
        if not own:
            raise InputError(f"it has no terms. {_EXAMPLE}")
    with located(f"shared {shown(shared)}"):
        common = () if shared is None else _shared(shared, own, names, renamed)
    with located(f"offset {shown(offset)}"):
        added = None if offset is None else _offset(offset, names, renamed)
    factors = [
        f for product in (*own, *common, [added]) for f in product if isinstance(f, Expression)
    ]
    columns = tuple(dict.fromkeys(name for factor in factors for name in factor.columns))
    for name in responses:
        if name in columns:
            raise InputError(
                f"formula {shown(text)}: the response {shown(name)} cannot also be a covariate."
            )
    return Formula(
        text,
        responses[0],
        columns,
        tuple(dict.fromkeys(f.columns[0] for f in factors if f.is_category)),
        own + common,
        event=responses[1] if responses[1:] else None,
        shared_text=shared,
        shared=len(common),
        offset=added,
    )


def _parse_plain(text: str) -> tuple[list[str], _Products] | None:
    """The response's columns and the terms, if the formula is a plain sum."""
    if len(text) > MAX_FORMULA_LENGTH or not (plain := plain_sum(text)):
        return None
    factors = [Expression.parse(t) if "(" in t else Expression.column(t) for t in plain.terms]
    return plain.responses, (("1",),) * plain.intercept + tuple((factor,) for factor in factors)


def _parse(
    text: str, names: StandIns, renamed: tuple[str, ...], example: str
) -> tuple[list[Any], _Products]:
    """The left side's factors, and the right side's terms."""
    from formulaic import Formula as Parsed
    from formulaic import SimpleFormula

    if len(text) > MAX_FORMULA_LENGTH:
        raise InputError(f"it is longer than {MAX_FORMULA_LENGTH:,} characters. Shorten it.")
    hidden = names.hide(text, renamed)
    _refuse_explosive(hidden)
    try:
        parsed = Parsed(hidden)
    except Exception as error:  # formulaic lets through whatever Python's own parser raises.
        reason = str(error).partition("\n")[0].partition(". ")[0].rstrip(".")
        power = " A power goes inside I(), as in I(x**0.5)." if re.search(r"\^|\*\*", text) else ""
        raise InputError(f"it cannot be read ({names.restore(reason)}). {example}{power}") from None
    left, right = getattr(parsed, "lhs", None), getattr(parsed, "rhs", None)
    if not (isinstance(left, SimpleFormula) and isinstance(right, SimpleFormula)):
        raise InputError(f"it needs a response, one '~', and terms. {example}")
    products = tuple(tuple(_factor(f, names) for f in term.factors) for term in right)
    return [factor for term in left for factor in term.factors], products


def _responses(factors: list[Any], names: StandIns) -> list[str]:
    """The response's column, or the two of Surv(time, event)."""
    text = str(factors[0].expr) if len(factors) == 1 else ""
    if text and factors[0].eval_method.value == "lookup":
        return [names.name(text)]
    if not text.startswith("Surv("):
        raise InputError(f"the left side must be just the response's column. {_EXAMPLE}")
    found = re.fullmatch(r"Surv\(`?(\w+)`?, *`?(\w+)`?\)", text)
    if not found or found[1] == found[2]:
        raise InputError(
            "Surv takes two columns, the time and then the event, as in Surv(months, died). If the "
            'event is not coded 1, name its code under [response], as event = "2".'
        )
    return [names.name(found[1]), names.name(found[2])]


def _shared(text: str, own: _Products, names: StandIns, renamed: tuple[str, ...]) -> _Products:
    example = 'List the terms alone, as in shared = "age + site".'
    if "~" in re.sub("`[^`]*`", "", text) or not text.strip():
        raise InputError(f"it is not a list of terms. {example}")
    whole = f"y ~ 0 + {text}"
    products = (_parse_plain(whole) or _parse(whole, names, renamed, example))[1]
    if not products:
        raise InputError(f"it has no terms. {example}")
    for product in products:
        if _identity(product) in map(_identity, own):
            raise _both_shared_and_own(product)
    return products


def _identity(product: tuple[Expression | str, ...]) -> set[str]:
    return {f if isinstance(f, str) else f.columns[0] if f.is_column else f.text for f in product}


def _both_shared_and_own(product: tuple[Expression | str, ...]) -> InputError:
    name = ":".join(f.text for f in product if isinstance(f, Expression)) or "Intercept"
    return InputError(
        f"{shown(name)} is shared, but the formula gives each arm its own coefficient for it. Keep "
        "it in the formula if it may change the treatment's effect, and otherwise in shared alone."
    )


def _offset(text: str, names: StandIns, renamed: tuple[str, ...]) -> Expression:
    example = 'Write one expression, as in offset = "log(years)".'
    products = _parse(f"y ~ 0 + I({text})", names, renamed, example)[1]
    if len(products) != 1 or len(products[0]) != 1 or isinstance(products[0][0], str):
        raise InputError(f"it cannot be read. {example}")
    return products[0][0]


def _refuse_explosive(text: str) -> None:
    """Refuse, before formulaic expands it, a formula whose expansion would take very long."""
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
    products: _Products,
    shared: int,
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
    if simple := _main_effects(products, shared, factor_levels):
        return simple
    terms = []
    for place, structure in enumerate(_structure(products, factor_levels)):
        names, is_shared = iter(structure.columns), place >= len(products) - shared
        if is_shared and not structure.columns:
            raise _both_shared_and_own(products[place])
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
                terms.append(Term(next(names), float(scoped.scale), choice, is_shared))
    _check_size(len(terms))
    return tuple(terms)


def _main_effects(
    products: _Products, shared: int, levels: Mapping[str, tuple[str, ...]]
) -> tuple[Term, ...]:
    """The terms of an intercept and single factors, as formulaic codes them; otherwise none."""
    if products[0] != ("1",):
        return ()
    terms = [Term("Intercept", 1.0, ())]
    for place, (factor, *others) in enumerate(products[1:], start=1):
        if others or isinstance(factor, str):
            return ()
        coded: list[tuple[str, int | None]] = [
            (f"[T.{label}]", code) for code, label in enumerate(levels[factor.text]) if code
        ]
        is_shared = place >= len(products) - shared
        for suffix, code in coded or [("", None)]:
            terms.append(Term(factor.text + suffix, 1.0, ((factor, code),), is_shared))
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


def _structure(products: _Products, levels: Mapping[str, tuple[str, ...]]) -> Any:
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
    formula = SimpleFormula(
        [Product(map(lookup, product)) for product in products], _ordering="none"
    )
    return formula.get_model_matrix(sample, context={}, output="numpy").model_spec.structure
