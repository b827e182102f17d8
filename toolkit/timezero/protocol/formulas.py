"""Formulas: parsed by formulaic, then each factor's syntax tree compiled to Polars.

The compiler below is the allow-list. No text is ever evaluated as Python, as formulaic's own
materialiser would do.
"""

import ast
import operator
import re
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from math import isfinite
from typing import Any, NamedTuple

import polars as pl

from timezero.base import limits
from timezero.base.errors import InputError, suggestion

Level = str | int | float | bool


def divided(left: pl.Expr, right: pl.Expr) -> pl.Expr:
    """Polars divides by a constant by multiplying with its inverse, which makes 98 / 49 less than 2."""
    return left / (right + 0 * pl.int_range(pl.len()) if left.meta.root_names() else right)


_OPERATORS: dict[type, Callable[[pl.Expr, pl.Expr], pl.Expr]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: divided,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
}
_COMPARISONS: dict[type, Callable[[pl.Expr, pl.Expr], pl.Expr]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_FUNCTIONS: dict[str, Callable[[pl.Expr], pl.Expr]] = {
    "log": pl.Expr.log,
    "sqrt": pl.Expr.sqrt,
    "exp": pl.Expr.exp,
    "abs": pl.Expr.abs,
}
_SIGNATURES = {
    "C": ("x", "levels"),
    "spline": ("x", "knots"),
    "lag": ("x", "n", "fill"),
    "recent": ("x", "n"),
    **dict.fromkeys(["I", *_FUNCTIONS], ("x",)),
}


class Variable(NamedTuple):
    """A column, or its value `lag` rows earlier with `fill` before a person's first row."""

    column: str
    lag: int = 0
    fill: Level | None = None

    @property
    def name(self) -> str:
        """Its name in the frame that a model is built from."""
        if self.lag == 0:
            return self.column
        # Equal variables need one name, and 0 == 0.0 == False.
        fill = int(self.fill) if isinstance(self.fill, int | float) and self.fill % 1 == 0 else self.fill
        return f"lag({self.column}, {self.lag}{'' if fill is None else f', fill={fill!r}'})"


@dataclass(frozen=True, eq=False)
class Factor:
    """What stands between the `+` and `:` of a formula."""

    text: str
    variables: tuple[Variable, ...]
    expression: pl.Expr
    """Reads `variables[i]` under the name `str(i)`."""
    is_plain: bool = False
    """The value is `variables[0]` itself."""
    categorical: bool = False
    levels: tuple[Level, ...] | None = None
    knots: int | tuple[float, ...] | None = None
    orders: bool = False
    """Whether it asks which of two values is greater, as an ordered category answers by its levels."""
    power: int = 0
    """p if the value is `variables[0]` to a whole power p, and otherwise 0."""


@dataclass(frozen=True, eq=False)
class Formula:
    text: str
    terms: tuple[tuple[Factor, ...], ...]
    """Each a product of factors; the intercept is the empty one."""

    @property
    def factors(self) -> tuple[Factor, ...]:
        return tuple(dict.fromkeys(factor for term in self.terms for factor in term))

    @property
    def variables(self) -> tuple[Variable, ...]:
        return tuple(dict.fromkeys(variable for factor in self.factors for variable in factor.variables))

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(variable.column for variable in self.variables))

    @property
    def current(self) -> tuple[str, ...]:
        """The columns that it reads without a lag."""
        return tuple(variable.column for variable in self.variables if variable.lag == 0)


def term_for(column: str) -> str:
    """A column's name as a formula spells it."""
    return column if column.isidentifier() else f"`{column}`"


def write_formula(terms: Iterable[tuple[Factor, ...]]) -> str:
    """The text of a formula with these terms and an intercept."""
    spelt = {True: term_for, False: lambda text: text if _is_call(text) else f"{{{text}}}"}
    products = [
        ":".join(spelt[factor.text == factor.variables[0].column](factor.text) for factor in term)
        for term in terms
        if term
    ]
    return " + ".join(products) or "1"


def _is_call(text: str) -> bool:
    return isinstance(ast.parse(re.sub("`[^`]*`", "x", text), mode="eval").body, ast.Call)


@lru_cache(maxsize=512)
def parse_formula(text: str) -> Formula:
    """Check `text` against the allow-list and compile it."""
    from formulaic import Formula as Parsed
    from formulaic import SimpleFormula

    with warnings.catch_warnings(action="ignore", category=SyntaxWarning):
        _check_size(text)
        try:
            parsed = Parsed(text)
        except Exception as error:  # The parser lets through errors of many kinds.
            reason = (str(error).splitlines() or ["it is incomplete"])[0].rstrip(".")
            raise InputError(f"cannot read the formula `{text[:80]}`: {reason}.") from None
    if not isinstance(parsed, SimpleFormula):
        raise InputError("a formula is the right-hand side alone, without `~` or `|`: age + sex.")
    factors: dict[str, Factor] = {}
    terms = []
    for term in parsed:
        for factor in term.factors:
            method = factor.eval_method.value
            if method == "literal" and str(term) != "1":
                raise InputError(
                    f"`{term}` is no term. Put arithmetic inside I(), and `odd names` in backticks."
                )
            if method != "literal" and factor.expr not in factors:
                factors[factor.expr] = _Compiler(factor.expr).factor(lookup=method == "lookup")
        terms.append(tuple(factors[factor.expr] for factor in term.factors if factor.expr in factors))
    if not terms:
        raise InputError("the formula has no terms. Write 1 for an intercept alone.")
    return Formula(text, tuple(terms))


def _check_size(text: str) -> None:
    """Bound the number of terms before the parser multiplies them out."""
    if not text.strip():
        raise InputError("the formula is empty. Write 1 for an intercept alone.")
    if len(text) > limits.TEXT_CHARACTERS:
        raise InputError(f"a formula may have {limits.TEXT_CHARACTERS:,} characters. Use fewer terms.")
    from formulaic.parser import DefaultFormulaParser
    from formulaic.parser.types import ASTNode

    def most_terms(node: Any, depth: int) -> int:
        if not isinstance(node, ASTNode):
            return 1
        if node.operator.symbol == ".":
            raise InputError("`.` would take in the id and the events too. Name the columns: age + sex.")
        if depth > limits.NESTING:
            raise InputError(f"a formula may be nested {limits.NESTING} deep. Simplify it.")
        total = 0
        while isinstance(node, ASTNode) and node.operator.symbol in "+-" and len(node.args) == 2:
            total += most_terms(node.args[1], depth + 1)
            node = node.args[0]
        if total:
            return total + most_terms(node, depth + 1)
        sizes = [most_terms(argument, depth + 1) for argument in node.args]
        if len(sizes) != 2:
            return sum(sizes)
        if node.operator.symbol in ("**", "^"):
            power = str(node.args[1])
            if not re.fullmatch("[1-4]", power) or sizes[0] == 1:
                raise InputError(
                    "for a power write I(age**2). Outside I(), (a + b + c)**2 means all interactions."
                )
            return sizes[0] ** int(power) // 2
        return sizes[0] * sizes[1] + (0 if node.operator.symbol == ":" else sum(sizes))

    try:
        tree = DefaultFormulaParser().get_ast(text)
    except Exception:  # The full parse fails in the same way, and says why.
        return
    if most_terms(tree, 0) > 2 * limits.MODEL_COLUMNS:
        raise InputError(f"a model may have {limits.MODEL_COLUMNS:,} columns. Use fewer interactions.")


def _power(node: ast.expr) -> int:
    """p for an expression that is one variable to a whole power p, such as `x * x`; else 0."""
    match node:
        case ast.Name() | ast.Call(func=ast.Name(id="lag")):
            return 1
        case ast.Call(func=ast.Name(id="I"), args=[inner]):
            return _power(inner)
        case ast.BinOp(op=ast.Pow(), right=ast.Constant(value=int(times))) if 0 < times < 10:
            return _power(node.left) * times
        case ast.BinOp(op=ast.Mult()):
            powers = _power(node.left), _power(node.right)
            return sum(powers) if all(powers) else 0
    return 0


class _Compiler:
    def __init__(self, text: str) -> None:
        self.text = text
        self.variables: list[Variable] = []
        self.quoted: list[str] = []

    def refuse(self, why: str) -> InputError:
        return InputError(f"`{self.text[:80]}` is not allowed in a formula: {why}")

    def factor(self, lookup: bool) -> Factor:
        if lookup:
            return Factor(self.text, (Variable(self.text),), pl.col("0"), is_plain=True, power=1)
        try:
            node = ast.parse(re.sub("`([^`]+)`", self.alias, self.text), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self.refuse("it is not a valid expression.") from None
        options: dict[str, Any] = {}
        name, given = self.call(node) if isinstance(node, ast.Call) else ("", {})
        if name == "C":
            node, options = given["x"], {"categorical": True, "levels": self.levels(given.get("levels"))}
        elif name == "spline":
            node, options = given["x"], {"knots": self.knots(given.get("knots"))}
        expression = self.value(node, 0)
        if not self.variables:
            raise self.refuse("it names no column.")
        options["orders"] = any(
            isinstance(part, ast.Lt | ast.LtE | ast.Gt | ast.GtE) for part in ast.walk(node)
        )
        if len(self.variables) == 1 and name not in ("C", "spline"):
            options["power"] = _power(node)
        return Factor(self.text, tuple(self.variables), expression, expression.meta.is_column(), **options)

    def alias(self, match: re.Match[str]) -> str:
        self.quoted.append(match[1])
        return f"_quoted_{len(self.quoted) - 1}_"

    def column(self, node: ast.expr) -> str:
        if not isinstance(node, ast.Name):
            raise self.refuse("lag() and recent() take a column's name.")
        return {f"_quoted_{i}_": name for i, name in enumerate(self.quoted)}.get(node.id, node.id)

    def read(self, variable: Variable) -> pl.Expr:
        if variable not in self.variables:
            self.variables.append(variable)
        return pl.col(str(self.variables.index(variable)))

    def call(self, node: ast.Call) -> tuple[str, dict[str, ast.expr]]:
        name = node.func.id if isinstance(node.func, ast.Name) else ast.unparse(node.func).split(".")[-1]
        if name not in _SIGNATURES or not isinstance(node.func, ast.Name):
            raise self.refuse(f"there is no such function. {suggestion(name, _SIGNATURES)}")
        signature = _SIGNATURES[name]
        given = dict(zip(signature, node.args, strict=False)) | {str(k.arg): k.value for k in node.keywords}
        if len(given) != len(node.args) + len(node.keywords) or not {"x"} <= set(given) <= set(signature):
            raise self.refuse(f"write {name}({', '.join(signature)}).")
        return name, given

    def constant(self, node: ast.expr) -> Level:
        negative = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub)
        inner = node.operand if isinstance(node, ast.UnaryOp) and negative else node
        value = inner.value if isinstance(inner, ast.Constant) else None
        if isinstance(value, str) and not negative:
            return value
        if isinstance(value, int | float) and abs(value) < 2**63 and isfinite(value):
            return -value if negative else value
        raise self.refuse(f"{ast.unparse(node)[:20]} should be a number or 'text'.")

    def whole(self, node: ast.expr, least: int, most: int) -> int:
        value = self.constant(node)
        if not isinstance(value, int) or not least <= value <= most:
            raise self.refuse(f"{value!r} should be a whole number from {least} to {most}.")
        return value

    def levels(self, node: ast.expr | None) -> tuple[Level, ...] | None:
        if node is None:
            return None
        levels = tuple(map(self.constant, node.elts)) if isinstance(node, ast.List) else ()
        if not levels or len(set(levels)) < len(levels) or len({isinstance(x, str) for x in levels}) > 1:
            raise self.refuse("list each level once, the reference first: levels=['low', 'high'].")
        return levels

    def knots(self, node: ast.expr | None) -> int | tuple[float, ...]:
        if not isinstance(node, ast.List):
            return 5 if node is None else self.whole(node, 3, 20)
        knots = tuple(knot for knot in map(self.constant, node.elts) if not isinstance(knot, str))
        if not 3 <= len(knots) == len(node.elts) <= 20 or any(a >= b for a, b in pairwise(knots)):
            raise self.refuse("give 3 to 20 knots, as numbers in increasing order.")
        return knots

    def number(self, node: ast.expr, depth: int) -> pl.Expr:
        return self.value(node, depth + 1).cast(pl.Float64)

    def value(self, node: ast.expr, depth: int) -> pl.Expr:
        if depth > limits.NESTING:
            raise self.refuse(f"it is nested over {limits.NESTING} deep.")
        match node:
            case ast.Name():
                return self.read(Variable(self.column(node)))
            case ast.Constant():
                return pl.lit(self.constant(node))
            case ast.UnaryOp(op=ast.USub()):
                return -self.number(node.operand, depth)
            case ast.UnaryOp(op=ast.Not() | ast.Invert()):
                return self.number(node.operand, depth) == 0
            case ast.BinOp() if type(node.op) in _OPERATORS:
                return _OPERATORS[type(node.op)](
                    self.number(node.left, depth), self.number(node.right, depth)
                )
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr()) | ast.BoolOp():
                parts = node.values if isinstance(node, ast.BoolOp) else [node.left, node.right]
                join = pl.all_horizontal if isinstance(node.op, ast.And | ast.BitAnd) else pl.any_horizontal
                return join([self.number(part, depth) != 0 for part in parts])
            case ast.Compare() if all(type(op) in _COMPARISONS for op in node.ops):
                sides = pairwise(self.value(side, depth + 1) for side in (node.left, *node.comparators))
                tests = [_COMPARISONS[type(op)](*pair) for op, pair in zip(node.ops, sides, strict=True)]
                return pl.all_horizontal(tests)
            case ast.Call():
                return self.function(*self.call(node), depth)
        raise self.refuse("only columns, numbers, arithmetic, comparisons and the listed functions are.")

    def function(self, name: str, given: dict[str, ast.expr], depth: int) -> pl.Expr:
        if name == "I":
            return self.value(given["x"], depth + 1)
        if name in _FUNCTIONS:
            return _FUNCTIONS[name](self.number(given["x"], depth))
        if name in ("C", "spline"):
            raise self.refuse(f"{name}() must be outermost.")
        column = self.column(given["x"])
        n = self.whole(given["n"], 1, limits.LAG) if "n" in given else 1
        if name == "lag":
            return self.read(Variable(column, n, self.constant(given["fill"]) if "fill" in given else None))
        lags = [self.read(Variable(column, lag)).cast(pl.Float64) for lag in range(n)]
        return pl.sum_horizontal(lags, ignore_nulls=False)
