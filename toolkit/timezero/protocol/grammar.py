"""The grammar of conditions, and its translation to Polars.

The grammar below is the allow-list. Nothing is handed to `polars.sql_expr`, which opens files through
subqueries, looks at other rows, divides integers without remainder and negates a 0/1 column bit by bit.
"""

import operator
import re
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from typing import NamedTuple, NoReturn

import polars as pl

from timezero.base import limits
from timezero.base.errors import InputError, quoted, suggestion
from timezero.protocol.formulas import Level, Variable, divided

_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)(?![\w.])
    |(?P<text>'(?:[^']|'')*')|(?P<quoted>"(?:[^"]|"")+"|`[^`]+`)|(?P<word>[^\W\d][\w.]*)
    |(?P<sign><=|>=|<>|!=|==|-(?!-)|[=<>+*/%(),]))""",
    re.VERBOSE,
)
_KEYWORDS = {"AND", "OR", "NOT", "IN", "BETWEEN", "IS", "NULL", "TRUE", "FALSE", "LIKE", "SELECT"}
_COMPARE = {
    "=": operator.eq,
    "==": operator.eq,
    "<>": operator.ne,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_ARITHMETIC = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": divided,
    "%": operator.mod,
}
_OF_MANY: dict[str, Callable[..., pl.Expr]] = {
    "COALESCE": pl.coalesce,
    "LEAST": pl.min_horizontal,
    "GREATEST": pl.max_horizontal,
}
_OF_ONE: dict[str, Callable[[pl.Expr], pl.Expr]] = {
    "ABS": pl.Expr.abs,
    "FLOOR": pl.Expr.floor,
    "CEIL": pl.Expr.ceil,
    "ROUND": lambda x: x.round(mode="half_away_from_zero"),
    "SQRT": lambda x: x.sqrt().fill_nan(None),
    "LN": lambda x: x.log().fill_nan(None),
    "EXP": pl.Expr.exp,
    "LOWER": lambda x: x.str.to_lowercase(),
    "UPPER": lambda x: x.str.to_uppercase(),
}
_ROUNDING = ("FLOOR", "CEIL", "ROUND")
_OF_HISTORY = {"LAG": ("n", "fill"), "RECENT": ("n",)}
"""The arguments that follow the column."""
_MOST_OPERATORS = 500


class _Value(NamedTuple):
    expression: pl.Expr
    logical: bool = False
    column: str | None = None
    flags: tuple[str, ...] | None = None
    """The columns that must be 0/1 for this to be read as true or false; None if it cannot be."""
    order: tuple[str, ...] | None = None
    """Its levels from the lowest, if it is an ordered category."""
    text: str | None = None
    """Its value, if it is quoted text."""
    dates: int = 0
    """The dates that were added, less those subtracted. With 1 it is a date."""


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


class Parser:
    def __init__(
        self,
        text: str,
        orders: Mapping[Variable, tuple[str, ...]] | None = None,
        is_value: bool = False,
        dated: Sequence[str] = (),
    ) -> None:
        self.text, self.orders, self.looks_back = text, orders or {}, False
        self.is_value, self.dated = is_value, dated
        self.tokens: list[_Token] = []
        self.at = self.depth = self.operators = 0
        self.variables: list[Variable] = []
        self.flags: list[str] = []
        self.joins: list[_Token] = []
        position, end = 0, len(text.rstrip())
        while position < end:
            match = _TOKEN.match(text, position)
            if match is None or match.lastgroup is None:
                raise InputError(
                    f"cannot read the condition from `{text[position:].strip()[:20]}`. Conditions are SQL: "
                    "join with AND, OR and NOT, put text in 'single quotes' and odd names in \"double "
                    'quotes".'
                )
            kind, word = match.lastgroup, match[match.lastgroup]
            if kind == "word" and word.upper() in _KEYWORDS:
                kind, word = "sign", word.upper()
            self.tokens.append(_Token(kind, word, match.end() - len(word)))
            position = match.end()
        self.tokens.append(_Token("end", "", len(text)))

    def parse(self) -> _Value:
        """The whole text: true or false, unless it `is_value`."""
        value = self.either()
        if self.next.kind != "end":
            self.fail("AND, OR or the end")
        return value if self.is_value else value._replace(expression=self.truth(value))

    @property
    def criteria(self) -> tuple[str, ...]:
        starts = [0, *(join.start + len("AND") for join in self.joins)]
        ends = [*(join.start for join in self.joins), len(self.text)]
        return tuple(self.text[start:end].strip() for start, end in zip(starts, ends, strict=True))

    @property
    def next(self) -> _Token:
        return self.tokens[self.at]

    def take(self, *signs: str) -> str | None:
        token = self.next
        if token.kind != "sign" or token.text not in signs:
            return None
        self.at += 1
        self.operators += token.text not in "(),"
        if self.operators > _MOST_OPERATORS:
            raise InputError(
                f"a condition may have {_MOST_OPERATORS} operators. Use IN (…), or make it a column."
            )
        return token.text

    def expect(self, sign: str) -> None:
        if not self.take(sign):
            self.fail(f"`{sign}`")

    def fail(self, wanted: str) -> NoReturn:
        found = "its end" if self.next.kind == "end" else f"`{self.text[self.next.start :][:20]}`"
        raise InputError(f"the condition needs {wanted} at {found}.")

    def nested(self, rule: Callable[[], _Value]) -> _Value:
        self.depth += 1
        if self.depth > limits.NESTING:
            raise InputError(f"a condition may be nested {limits.NESTING} deep. Make part of it a column.")
        value = rule()
        self.depth -= 1
        return value

    def truth(self, value: _Value) -> pl.Expr:
        if value.logical:
            return value.expression
        if value.flags is None:
            self.fail("a comparison such as `> 0`")
        self.flags += value.flags
        return value.expression != 0

    def either(self) -> _Value:
        value = self.both()
        while self.take("OR"):
            value = _Value(self.truth(value) | self.truth(self.both()), True)
            if self.depth == 0:
                self.joins.clear()
        return value

    def both(self) -> _Value:
        value = self.negation()
        while self.take("AND"):
            if self.depth == 0:
                self.joins.append(self.tokens[self.at - 1])
            value = _Value(self.truth(value) & self.truth(self.negation()), True)
        return value

    def negation(self) -> _Value:
        return (
            _Value(~self.truth(self.nested(self.negation)), True) if self.take("NOT") else self.comparison()
        )

    def comparison(self) -> _Value:
        value = self.sum()
        left = _number(value)
        if sign := self.take(*_COMPARE):
            if self.next[:2] == ("sign", "NULL"):
                self.fail("IS NULL or IS NOT NULL in place of a comparison")
            sides = _alike([value, self.sum()])
            is_order = _COMPARE[sign] not in (operator.eq, operator.ne)
            return _Value(_COMPARE[sign](*(_ranks(sides) if is_order else map(_number, sides))), True)
        if self.take("IS"):
            negated = self.take("NOT")
            what = self.take("NULL", "TRUE", "FALSE") or self.fail("NULL, TRUE or FALSE")
            test = left.is_null() if what == "NULL" else self.truth(value).eq_missing(what == "TRUE")
            return _Value(~test if negated else test, True)
        negated = self.take("NOT")
        if self.take("BETWEEN"):
            lowest = self.sum()
            self.expect("AND")
            rank, low, high = _ranks(_alike([value, lowest, self.sum()]))
            test = (rank >= low) & (rank <= high)
        elif self.take("IN"):
            pairs = [_alike([value, item]) for item in self.arguments()]
            test = pl.any_horizontal([_number(one) == _number(other) for one, other in pairs])
        elif self.take("LIKE"):
            wild = {"%": ".*", "_": "."}
            pattern = "".join(wild.get(letter, f"\\x{{{ord(letter):x}}}") for letter in self.quoted_text())
            test = left.str.contains(f"(?s)^{pattern}$")
        elif negated:
            self.fail("IN, BETWEEN or LIKE")
        else:
            return value
        return _Value(~test if negated else test, True)

    def sum(self) -> _Value:
        return self.chain(lambda: self.chain(self.signed, "*", "/", "%"), "+", "-")

    def chain(self, operand: Callable[[], _Value], *signs: str) -> _Value:
        value = operand()
        while sign := self.take(*signs):
            # In floating point, because narrow integer columns wrap around silently.
            other = operand()
            left, right = (_number(side).cast(pl.Float64) for side in (value, other))
            dates = _ARITHMETIC[sign](value.dates, other.dates) if sign in "+-" else 0
            value = _Value(_ARITHMETIC[sign](left, right).fill_nan(None), dates=dates)
        return value

    def signed(self) -> _Value:
        if sign := self.take("-", "+"):
            inner = _number(self.nested(self.signed))
            return _Value(-inner if sign == "-" else inner)
        return self.atom()

    def atom(self) -> _Value:
        if self.take("("):
            value = self.nested(self.either)
            self.expect(")")
            return value
        if word := self.take("TRUE", "FALSE"):
            return _Value(pl.lit(word == "TRUE"), True)
        kind, text, _ = self.next
        if kind == "text":
            text = self.quoted_text()
            return _Value(pl.lit(text), text=text)
        if kind not in ("number", "word", "quoted"):
            self.fail("a column, a number or 'text'")
        self.at += 1
        if kind == "number":
            number = _literal(text)
            return _Value(pl.lit(number), flags=() if number in (0, 1) else None)
        if kind == "word" and text.upper() == "DATE" and self.next.kind == "text":
            try:
                return _Value(
                    pl.lit((date.fromisoformat(self.quoted_text()) - date(1970, 1, 1)).days), dates=1
                )
            except ValueError:
                raise InputError("write a date as DATE '2020-01-31'.") from None
        if kind == "word" and self.next[:2] == ("sign", "("):
            return self.call(text.upper())
        return self.read(Variable(_name(kind, text)))

    def read(self, variable: Variable) -> _Value:
        if variable not in self.variables:
            self.variables.append(variable)
        expression, name = pl.col(str(self.variables.index(variable))), variable.column
        bare, order = None if variable.lag else name, self.orders.get(variable)
        return _Value(expression, False, bare, (name,), order, dates=name in self.dated)

    def history(self, function: str) -> _Value:
        """`lag(x, n, fill)` or `recent(x, n)`, whose arguments may be named, as in formulas."""
        self.expect("(")
        if self.next.kind not in ("word", "quoted"):
            self.fail("a column's name")
        column, given, names = _name(*self.next[:2]), dict[str, Level](), _OF_HISTORY[function]
        self.at, self.looks_back = self.at + 1, True
        while len(given) < len(names) and self.take(","):
            name = next(name for name in names if name not in given)
            if self.next.kind == "word" and self.next.text in set(names) - set(given):
                name, self.at = self.next.text, self.at + 1
                self.expect("=")
            given[name] = self.constant()
        self.expect(")")
        n = given.get("n", 1)
        if not isinstance(n, int) or not 1 <= n <= limits.LAG:
            raise InputError(
                f"{function.lower()}() takes a whole number of intervals from 1 to {limits.LAG}."
            )
        if function == "LAG":
            return self.read(Variable(column, n, given.get("fill")))
        lags = [self.read(Variable(column, lag)).expression.cast(pl.Float64) for lag in range(n)]
        return _Value(pl.sum_horizontal(lags, ignore_nulls=False))

    def constant(self) -> Level:
        if self.next.kind == "text":
            return self.quoted_text()
        sign = -1 if self.take("-") else 1
        if self.next.kind != "number":
            self.fail("a number or 'text'")
        self.at += 1
        return sign * _literal(self.tokens[self.at - 1].text)

    def quoted_text(self) -> str:
        if self.next.kind != "text":
            self.fail("'text' in single quotes")
        self.at += 1
        return self.tokens[self.at - 1].text[1:-1].replace("''", "'")

    def arguments(self) -> list[_Value]:
        self.expect("(")
        values = [self.nested(self.either)]
        while self.take(","):
            values.append(self.nested(self.either))
        self.expect(")")
        return values

    def call(self, name: str) -> _Value:
        if name in _OF_HISTORY:
            return self.history(name)
        if self.is_value and name in ("IF", "LEFT"):
            return _of_values(name, self.arguments(), self.truth)
        if name not in _OF_MANY and name not in _OF_ONE:
            known = [*_OF_MANY, *_OF_ONE, *_OF_HISTORY]
            raise InputError(f"{name}() is not allowed in a condition. {suggestion(name, known)}")
        values = self.arguments()
        if name in _OF_ONE:
            if len(values) != 1:
                raise InputError(f"{name}() takes one argument.")
            return _Value(_OF_ONE[name](_number(values[0])), dates=values[0].dates * (name in _ROUNDING))
        binary = all(value.logical or value.flags is not None for value in values)
        flags = tuple(flag for value in values for flag in value.flags or ()) if binary else None
        order = next((value.order for value in values if value.order), None)
        if order is None or name == "COALESCE":
            chosen = _OF_MANY[name]([_number(value) for value in values])
            return _Value(chosen, flags=flags, order=order, dates=max(value.dates for value in values))
        rank = _OF_MANY[name](_ranks(values))
        return _Value(rank.replace_strict(dict(enumerate(order)), return_dtype=pl.String), order=order)


def _of_values(name: str, values: list[_Value], truth: Callable[[_Value], pl.Expr]) -> _Value:
    """`IF(condition, yes, no)`, which is empty where the condition is, or `LEFT(text, length)`."""
    if len(values) != (3 if name == "IF" else 2):
        raise InputError("write IF(condition, if so, if not), or LEFT(text, how many characters).")
    if name == "LEFT":
        return _Value(values[0].expression.cast(pl.String).str.head(values[1].expression))
    condition, yes, no = truth(values[0]), *values[1:]
    chosen = pl.when(condition).then(_number(yes)).when(~condition).then(_number(no))
    return _Value(chosen, dates=max(yes.dates, no.dates))


def _name(kind: str, text: str) -> str:
    return text if kind == "word" else text[1:-1].replace('""', '"')


def _literal(text: str) -> int | float:
    return int(text) if text.isdigit() and len(text) < 19 else float(text)


def _alike(values: list[_Value]) -> list[_Value]:
    """Categories whose labels are numbers as those numbers, unless they meet only text or categories."""
    if all(value.order or value.text is not None for value in values):
        return values
    return [
        _Value(value.expression.cast(pl.Float64))
        if value.order and not pl.Series(value.order).cast(pl.Float64, strict=False).has_nulls()
        else value
        for value in values
    ]


def _ranks(values: list[_Value]) -> list[pl.Expr]:
    """The values as they are put in order: by their place among the levels, if one is an ordered category."""
    orders = {value.order for value in values if value.order}
    if not orders:
        return [_number(value) for value in values]
    if len(orders) > 1:
        raise InputError("it orders categories that have different levels. Give them the same levels.")
    [order] = orders
    if unknown := [value.text for value in values if value.text is not None and value.text not in order]:
        raise InputError(
            f"{quoted(unknown)} is not among the ordered levels. {suggestion(unknown[0], order)}"
        )
    return [value.expression.cast(pl.String).cast(pl.Enum(order)).to_physical() for value in values]


def _number(value: _Value) -> pl.Expr:
    return value.expression.cast(pl.Int8) if value.logical else value.expression
