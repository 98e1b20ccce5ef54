"""Warnings about a formula that is valid, but probably does not say what its author meant."""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from scara_core.base.errors import shown
from scara_core.design.centring import centring_warnings
from scara_core.design.covariate import Covariate
from scara_core.design.formula import Formula
from scara_core.design.names import StandIns, quoted


class _Token(NamedTuple):
    text: str
    is_factor: bool = False


def formula_warnings(
    formula: Formula, declared: Mapping[str, Covariate], *, levels_known: bool
) -> tuple[str, ...]:
    """With `levels_known`, a column that has no declared levels is a number."""
    numbers = [
        quoted(name)
        for name in formula.columns
        if (declared[name].levels is None if name in declared else levels_known)
    ]
    tokens = _tokens(formula.text)
    slips = [*_lost_powers(tokens), *_lost_differences(tokens), *_ratios(tokens, numbers)]
    found = [f"In the formula {shown(formula.text)}, {slip}" for slip in slips]
    if formula.shared_text:
        tokens = _tokens(formula.shared_text)
        slips = [*_lost_powers(tokens), *_lost_differences(tokens), *_ratios(tokens, numbers)]
        found += [f"In shared {shown(formula.shared_text)}, {slip}" for slip in slips]
    for name in formula.columns:
        found += centring_warnings(formula, name, declared.get(name, Covariate()))
    return tuple(dict.fromkeys(found))


def _tokens(text: str) -> list[_Token]:
    """The right side's tokens, between blank ones, with no brackets round a single factor."""
    if not set(text) & set(
        "^*:/-"
    ):  # Every slip needs one of these, and formulaic is slow to load.
        return []
    from formulaic.parser.algos.tokenize import tokenize

    names = StandIns()
    tokens = [_Token("")]
    for token in tokenize(names.hide(text)):
        kind, word = token.kind.value, token.token.strip()
        word = names.name(word) if kind == "name" else names.restore(word)
        if kind == "operator" and "~" in word:
            tokens = [_Token("")]
        elif word == ")" and len(tokens) > 2 and tokens[-1].is_factor and tokens[-2].text == "(":
            del tokens[-2]
        else:
            tokens.append(
                _Token(quoted(word) if kind == "name" else word, kind in ("name", "python"))
            )
    return [*tokens, _Token("")]


def _operations(tokens: list[_Token]) -> Iterator[tuple[int, str, str, _Token]]:
    """The place and text of each factor, the operator after it, and the token after that."""
    for place, (left, operator, right) in enumerate(
        zip(tokens, tokens[1:], tokens[2:], strict=False)
    ):
        if left.is_factor:
            yield place, left.text, operator.text, right


def _lost_powers(tokens: list[_Token]) -> Iterator[str]:
    for place, left, operator, right in _operations(tokens):
        if operator in ("^", "**") and right.text != "1":
            meant = f"{left}**{right.text}"
            if tokens[place - 1].text == "/" and tokens[place - 2].is_factor:
                meant = f"{tokens[place - 2].text} / {meant}"
        elif operator in ("*", ":") and right.text == left:
            meant = f"{left}**2"
        else:
            continue
        yield (
            f"{shown(left + operator + right.text)} is just {shown(left)}: outside I(), "
            f"{operator} crosses terms and does no arithmetic, so no power is fitted. "
            f"For the power, write I({meant})."
        )


def _lost_differences(tokens: list[_Token]) -> Iterator[str]:
    for place, left, operator, right in _operations(tokens):
        alone = right.is_factor and tokens[place + 3].text in ("", "+", "-", ")")
        earlier = ["".join(token.text.split()) for token in tokens[: place + 1]]
        if operator == "-" and alone and "".join(right.text.split()) not in earlier:
            yield (
                f"{shown('- ' + right.text)} does nothing: outside I(), a minus removes a term, "
                f"and there is no such term. For the difference, write I({left} - {right.text})."
            )


def _ratios(tokens: list[_Token], numbers: Collection[str]) -> Iterator[str]:
    for place, left, operator, right in _operations(tokens):
        is_ratio = operator == "/" and left in numbers and right.text in numbers
        if is_ratio and tokens[place + 3].text not in ("^", "**"):
            yield (
                f"{shown(f'{left}/{right.text}')} is no ratio: outside I(), it means {left} + "
                f"{left}:{right.text}. For the ratio, write I({left} / {right.text})."
            )
