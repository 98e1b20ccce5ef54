"""Which terms keep their meaning when a covariate is centred and scaled, and how to centre it."""

import ast
import math
from collections import Counter
from collections.abc import Iterator, Sequence

from scara_core.base.errors import shown
from scara_core.design.covariate import Covariate
from scara_core.design.expression import Expression, literal_number
from scara_core.design.formula import Formula
from scara_core.design.names import quoted, replace_name

_Powers = dict[str, float]
_Product = tuple[Expression | str, ...]
_LOGARITHMS = ("log", "log2", "log10")


def centring_warnings(formula: Formula, column: str, declared: Covariate) -> Iterator[str]:
    """A warning if the declared `center` or `scale` gives some term another meaning."""
    center, scale = declared.center, declared.scale
    if (center, scale) == (0, 1) or not (changed := _changed(formula, column, center != 0)):
        return
    given = [f"center = {center:.12g}"] * (center != 0) + [f"scale = {scale:.12g}"] * (scale != 1)
    seen = f"({column} {'+' if center < 0 else '−'} {abs(center):.12g})" if center else column
    seen += f"/{scale:.12g}" if scale != 1 else ""
    meanings = [text for factor in changed for text in _thresholds(factor, column, declared)]
    yield (
        f"[covariates.{toml_key(column)}] has {' and '.join(given)}, so "
        f"{' and '.join(shown(factor.text) for factor in changed)} "
        f"{'is' if len(changed) == 1 else 'are'} computed from {seen}, not from {shown(column)} in "
        f"its own units{''.join(meanings)}. To use its own units there, remove "
        f"{' and '.join(text.split()[0] for text in given)} under [covariates], and write "
        f"{_rewritten(formula, column, center, scale)}."
    )


def centring_advice(formula: Formula, column: str, mean: float, sd: float) -> str | None:
    """How to centre and scale `column` and keep the same model; None if there is no such way."""
    places = 1 - math.floor(math.log10(sd)) if sd > 0 else 0
    center, scale = round(mean, places), round(sd, places) or 1.0
    changed = _changed(formula, column, centred=True)
    kept = [f for f in formula.factors if column in f.columns and f not in changed]
    if not kept or not _has_lower_terms(formula, column, changed):
        return None
    if not changed:
        return f"[covariates.{toml_key(column)}] center = {center:.12g}, scale = {scale:.12g}"
    return (
        f"{_rewritten(formula, column, center, scale)}, with no center or scale "
        f"under [covariates], where they would change the meaning of {shown(changed[0].text)}"
    )


def toml_key(name: str) -> str:
    """A column's name as a key in a design file."""
    bare = name.isascii() and name.replace("_", "a").replace("-", "a").isalnum()
    return name if bare else toml_text(name)


def toml_text(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _changed(formula: Formula, column: str, centred: bool) -> list[Expression]:
    """The factors in which the column's origin, or only its unit, is more than a convention."""
    arithmetic = [f for f in formula.factors if column in f.columns and f.tree is not None]
    if not centred:
        return [f for f in arithmetic if not _ignores_unit(f, _inside(f.tree))]
    unspanned = [
        factor
        for product, present in _with_peers(formula, [])
        for factor in arithmetic
        if factor in product and not _is_spanned(_powers(factor, factor.tree), column, present)
    ]
    return list(dict.fromkeys(unspanned))


def _with_peers(
    formula: Formula, opaque: list[Expression]
) -> Iterator[tuple[_Product, list[_Powers]]]:
    """Each term, with the terms that can take up what centring moves out of it.

    What leaves a term of each arm differs between the arms, so no shared term can take it up.
    """
    powers = [_term_powers(product, opaque) for product in formula.products]
    own = len(formula.products) - formula.shared
    for place, product in enumerate(formula.products):
        yield product, powers[:own] if place < own else powers


def _is_spanned(powers: _Powers | None, column: str, present: list[_Powers]) -> bool:
    """Whether a product of powers has each lower power of `column` among the formula's terms."""
    if powers is None or powers[column] < 1 or powers[column] % 1:
        return False
    lower = (_without_zeros(powers | {column: k}) for k in range(int(powers[column])))
    return all(not each or each in present for each in lower)


def _has_lower_terms(formula: Formula, column: str, changed: list[Expression]) -> bool:
    for product, present in _with_peers(formula, changed):
        powers = _term_powers(product, changed)
        if column not in powers:
            continue
        if _without_zeros(powers | {column: powers[column] - 1}) not in present:
            return False
    return True


def _term_powers(product: _Product, opaque: list[Expression]) -> _Powers:
    """A term as powers of columns, and of those factors that are no product of powers."""
    total: Counter[str] = Counter()
    for factor in product:
        if isinstance(factor, Expression):
            powers = _powers(factor, factor.tree) if factor.tree else {factor.columns[0]: 1.0}
            total.update({factor.text: 1} if powers is None or factor in opaque else powers)
    return _without_zeros(dict(total))


def _without_zeros(powers: _Powers) -> _Powers:
    return {name: power for name, power in powers.items() if power}


def _powers(factor: Expression, node: ast.expr | None) -> _Powers | None:
    """Each column's exponent, if `node` is a product of powers."""
    match node := _inside(node):
        case ast.Name(id=name):
            return {factor.column_called(name): 1.0}
        case ast.Constant():
            return {}
        case ast.UnaryOp(operand=operand):
            return _powers(factor, operand)
        case ast.BinOp(left=left, op=ast.Pow(), right=right):
            base, exponent = _powers(factor, left), literal_number(right)
            if base is not None and exponent is not None:
                return {name: power * exponent for name, power in base.items()}
        case ast.BinOp(left=left, op=ast.Mult() | ast.Div() as op, right=right):
            first, second = _powers(factor, left), _powers(factor, right)
            if first is not None and second is not None:
                sign = 1 if isinstance(op, ast.Mult) else -1
                return {n: first.get(n, 0) + sign * second.get(n, 0) for n in first | second}
    return None


def _ignores_unit(factor: Expression, node: ast.expr | None) -> bool:
    """Whether another unit only multiplies the factor, or adds a constant to it."""
    match node:
        case ast.Call(args=[inner]) if _function(node) in (*_LOGARITHMS, "sqrt", "abs"):
            node = inner
        case ast.Compare(left=left, comparators=[right]) if literal_number(right) == 0:
            node = left
    return _powers(factor, node) is not None


def _thresholds(factor: Expression, column: str, declared: Covariate) -> Iterator[str]:
    match _inside(factor.tree):
        case ast.Compare(left=ast.Name(), comparators=[right]) if literal_number(right) is not None:
            real = declared.center + declared.scale * (literal_number(right) or 0.0)
            yield f"; the threshold in {shown(factor.text)} is really {real:.12g}"


def _inside(node: ast.expr | None) -> ast.expr | None:
    while isinstance(node, ast.Call) and _function(node) == "I":
        node = node.args[0]
    return node


def _function(call: ast.Call) -> str:
    return ast.unparse(call.func).removeprefix("np.")


def _rewritten(formula: Formula, column: str, center: float, scale: float) -> str:
    """The keys to change, with scale(...) for the column wherever that keeps a term's meaning."""
    changed = _changed(formula, column, center != 0)
    name = quoted(column)
    call = f"scale({name}, {center:.12g}, {scale:.12g})"

    def written(factor: Expression | str) -> str:
        if isinstance(factor, str):
            return factor
        if factor.is_column and not factor.is_category:
            return call if factor.text == column else quoted(factor.text)
        text = factor.text if factor in changed else replace_name(factor.text, column, call)
        return text if factor.tree is None or isinstance(factor.tree, ast.Call) else f"I({text})"

    def terms_of(products: Sequence[_Product]) -> list[str]:
        return [":".join(map(written, product)) for product in products]

    def uses_column(products: Sequence[_Product]) -> bool:
        factors = (factor for product in products for factor in product)
        return any(isinstance(f, Expression) and column in f.columns for f in factors)

    first_shared = len(formula.products) - formula.shared
    own = formula.products[:first_shared]
    shared = formula.products[first_shared:]
    settings = []
    if uses_column(own):
        terms = terms_of(own)
        terms = [term for term in terms if term != "1"] if "1" in terms else ["0", *terms]
        text = f"{_left_side(formula)} ~ {' + '.join(terms)}"
        settings.append(f"formula = {toml_text(text)}")
    if uses_column(shared):
        settings.append(f"shared = {toml_text(' + '.join(terms_of(shared)))}")
    return " and ".join(settings)


def _left_side(formula: Formula) -> str:
    if formula.event is None:
        return quoted(formula.response)
    return f"Surv({quoted(formula.response)}, {quoted(formula.event)})"
