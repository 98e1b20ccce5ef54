"""The arithmetic allowed inside a formula. It is interpreted here, and never run as Python."""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from scara_core.base.errors import InputError, shown
from scara_core.design.names import StandIns

_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "I": lambda values: values,
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "log1p": np.log1p,
    "log2": np.log2,
    "log10": np.log10,
    "sqrt": np.sqrt,
}
_CONSTANTS_OF = {"center": ("center",), "scale": ("center", "scale")}
_LEARNING = {"center", "scale", "standardize", "poly", "bs", "cr", "cc", "cs"}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}


@attrs.frozen
class Expression:
    """One factor of a formula: a column, a column marked as a category, or arithmetic."""

    text: str
    columns: tuple[str, ...]
    is_column: bool = False
    is_category: bool = False
    tree: ast.expr | None = attrs.field(default=None, eq=False, repr=False)
    _quoted: Mapping[str, str] = attrs.field(factory=dict, eq=False, repr=False)

    @classmethod
    def column(cls, name: str) -> "Expression":
        return cls(name, (name,), is_column=True)

    @classmethod
    def parse(cls, text: str) -> "Expression":
        quoted: dict[str, str] = {}
        stand_ins = StandIns()

        def unquote(match: re.Match[str]) -> str:
            quoted[name := f"_quoted_column_{len(quoted)}"] = stand_ins.name(match[1])
            return name

        try:
            tree = ast.parse(re.sub(r"`([^`]*)`", unquote, stand_ins.hide(text)), mode="eval").body
        except SyntaxError:
            raise _refusal(text) from None
        match tree:
            case ast.Call(func=ast.Name(id="C"), args=[ast.Name(id=name)], keywords=[]):
                return cls(text, (quoted.get(name, name),), is_column=True, is_category=True)
        _refuse_r_specials(tree, quoted)
        used: dict[str, None] = {}
        with np.errstate(all="ignore"):
            _evaluate(tree, lambda name: used.setdefault(quoted.get(name, name)) or np.float64(1))
        if not used:
            raise InputError(f"{shown(text)} uses no column. Leave it out.")
        return cls(text, tuple(used), tree=tree, quoted=quoted)

    def column_called(self, name: str) -> str:
        """The column that a name in `tree` stands for."""
        return self._quoted.get(name, name)

    def evaluate(self, columns: Mapping[str, Any]) -> Any:
        if self.tree is None:
            return columns[self.columns[0]]
        return _evaluate(self.tree, lambda name: columns[self.column_called(name)])


def _refuse_r_specials(tree: ast.expr, quoted: Mapping[str, str]) -> None:
    """R says inside a formula what a design says with a key of its own."""

    def written(node: ast.expr) -> str:
        return re.sub(
            r"_quoted_column_\d+",
            lambda found: f"`{quoted.get(found[0], found[0])}`",
            ast.unparse(node),
        )

    for node in ast.walk(tree):
        match node:
            case ast.Call(func=ast.Name(id="offset"), args=[inner]):
                raise InputError(
                    f"{shown(written(node))} is not allowed, because an offset has its own key. "
                    f'Remove it, and write offset = "{written(inner)}" under [response]. '
                    "If the formula has no other term, write 1 in its place."
                )
            case ast.Call(func=ast.Name(id="strata"), args=[_, *_] as columns):
                terms = " + ".join(f"C({written(column)})" for column in columns)
                raise InputError(
                    f"{shown(written(node))} is not allowed, because a model has no separate "
                    f'baseline for each stratum. Remove it, and write shared = "{terms}" under '
                    "[response], with any other shared terms. That adjusts for the strata, and "
                    "assumes that their hazards are proportional. If the formula has no other "
                    "term, write 1 in its place."
                )
            case ast.Call(func=ast.Name(id="factor"), args=[ast.Name() as column]):
                raise InputError(
                    f"{shown(written(node))} is not allowed. Write C({written(column)}) instead."
                )


def _evaluate(node: ast.expr, column: Callable[[str], Any]) -> Any:
    match node:
        case ast.Name(id=name):
            return column(name)
        case ast.Constant(value=int() | float() as number) if abs(number) < 1e308:
            return np.float64(number)
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_evaluate(operand, column))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_evaluate(left, column), _evaluate(right, column))
        case ast.BinOp(op=ast.BitXor()):
            raise InputError("^ is not a power here. Write ** instead, as in I(age**2).")
        case ast.Compare(left=left, ops=[test], comparators=[right]) if type(test) in _OPERATORS:
            return 1.0 * _OPERATORS[type(test)](_evaluate(left, column), _evaluate(right, column))
        case ast.Call(func=ast.Name(id=name) | ast.Attribute(value=ast.Name(id="np"), attr=name)):
            if name in _FUNCTIONS and len(node.args) == 1 and not node.keywords:
                return _FUNCTIONS[name](_evaluate(node.args[0], column))
            if name in _LEARNING:
                return _standardise(name, node, column)
    raise _refusal(ast.unparse(node))


def _standardise(name: str, call: ast.Call, column: Callable[[str], Any]) -> Any:
    wanted = _CONSTANTS_OF.get(name, ())
    given = dict(zip(wanted, call.args[1:], strict=False))
    given |= {str(keyword.arg): keyword.value for keyword in call.keywords}
    constants = {key: literal_number(node) for key, node in given.items()}
    if (
        not wanted
        or len(call.args) + len(call.keywords) != len(wanted) + 1
        or set(constants) != set(wanted)
        or None in constants.values()
    ):
        raise InputError(
            f"{shown(ast.unparse(call))} would learn from the data, so its meaning would change as "
            "patients arrive. Give the constants, as in center(x, 50) or scale(x, 50, 10), or "
            "write the terms out, as in x + I(x**2)."
        )
    return (_evaluate(call.args[0], column) - constants["center"]) / constants.get("scale", 1.0)


def literal_number(node: ast.expr) -> float | None:
    try:
        return float(ast.unparse(node))
    except ValueError:
        return None


def _refusal(text: str) -> InputError:
    return InputError(
        f"{shown(text)} is not allowed. A formula may hold column names (in backticks if they "
        "have spaces or dots), numbers, arithmetic, comparisons, and the functions "
        f"{', '.join(_FUNCTIONS)}, C(column), center and scale."
    )
