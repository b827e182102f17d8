"""From a formula and a frame to a design matrix, coded and named as formulaic does it."""

from collections.abc import Callable, Container, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
import polars as pl

from timezero.base import limits, memory
from timezero.base.errors import InputError, people, quoted
from timezero.engine.cohort.conversion import labels_as_numbers
from timezero.engine.models.polynomials import expansion, needs_origin
from timezero.engine.models.quantiles import percentiles
from timezero.protocol.conditions import in_days
from timezero.protocol.formulas import Factor, Formula, Level

_FAR = 20
"""So many standard deviations from 0, the powers of a variable begin to look alike."""


class Sample(NamedTuple):
    """The rows from which a factor learns its levels or knots. Columns are named by `Variable.name`."""

    frame: pl.DataFrame
    ids: Callable[[], pl.Series] | None = None
    """Whose each row is; called only to word a refusal."""
    counts: np.ndarray | None = None
    """How many rows of the fit each stands for."""


class Coding(NamedTuple):
    """How one factor becomes numbers: an indicator per level, a spline basis, or itself."""

    levels: tuple[Level, ...] | None
    knots: np.ndarray | None
    means: np.ndarray
    origin: float | None = None
    """For a power of one variable, the value about which it is taken, if that is not 0."""


class Column(NamedTuple):
    name: str
    parts: tuple[tuple[Factor, int], ...]
    """It is the product of these factors' coded columns; the intercept has none."""

    @property
    def reads(self) -> set[str]:
        return {variable.name for factor, _ in self.parts for variable in factor.variables}


@dataclass(frozen=True, eq=False)
class Design:
    """A formula with its levels and knots fixed, so that any frame is coded alike.

    Columns are shifted by `centre`, which keeps the square of a calendar year from passing for aliased.
    Higher powers are taken about an origin: those columns are the columns as written times `expanded`.
    """

    formula: Formula
    key: str
    codings: dict[Factor, Coding]
    columns: tuple[Column, ...]
    centre: np.ndarray
    expanded: np.ndarray
    contracted: np.ndarray
    """The inverse of `expanded`."""

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def has_intercept(self) -> bool:
        """If so, it is the first column."""
        return not self.columns[0].parts

    @property
    def uncentre(self) -> np.ndarray:
        """Columns × columns: takes coefficients of the centred columns to those of the columns as written."""
        change = np.eye(len(self.columns))
        change[0] -= self.centre
        return self.expanded @ change

    def allocate(self, rows: int, width: int | None = None) -> np.ndarray:
        width = len(self.columns) if width is None else width
        memory.require(
            8 * width * rows,
            f"{self.key}: {width:,} columns on {rows:,} rows",
            "Use fewer terms or levels, or a spline in place of C().",
            self.key,
        )
        return np.empty((width, rows))

    def matrix(
        self,
        frame: pl.DataFrame,
        which: Sequence[int] | None = None,
        rows: int = 0,
        out: np.ndarray | None = None,
    ) -> np.ndarray:
        """The centred columns (or just `which`), as columns × rows. `rows` is for a frame without columns."""
        which = range(len(self.columns)) if which is None else which
        out = self.allocate(max(rows, frame.height), len(which)) if out is None else out
        self.fill(frame, which, out)
        return out

    def fill(self, frame: pl.DataFrame, which: Sequence[int], out: Iterable[np.ndarray]) -> None:
        """Write each of the centred columns `which` to its own array."""
        coded: dict[Factor, np.ndarray] = {}
        for target, index in zip(out, which, strict=True):
            value: np.ndarray | float = 1.0
            for position, (factor, part) in enumerate(self.columns[index].parts):
                if factor not in coded:
                    coded[factor] = self._coded(factor, frame)
                is_level = self.codings[factor].levels is not None
                piece = coded[factor] == part if is_level else coded[factor][part]
                value = np.multiply(value, piece, dtype=float) if position else piece
            np.subtract(value, self.centre[index], out=target, dtype=float)

    def _coded(self, factor: Factor, frame: pl.DataFrame) -> np.ndarray:
        coding = self.codings[factor]
        if coding.origin is not None:
            return (_base(factor, frame, self.key) - coding.origin)[None] ** factor.power
        values = factor_values(factor, frame, self.key)
        if coding.levels is not None:
            return _level_codes(factor, values, coding.levels, self.key)
        numbers = _numbers(factor, values, None, self.key)
        return numbers[None] if coding.knots is None else _natural_spline(numbers, coding.knots)


def learn_design(
    formula: Formula,
    sample: Sample | Callable[[Factor], Sample],
    key: str,
    categorical: Container[str] = (),
    moves_origin: bool = False,
) -> Design:
    """Fix the levels and knots of `formula`. `key` is its protocol key, for refusals.

    The `categorical` columns and their lags are categories wherever they stand bare, outside I(). With
    `moves_origin`, high powers are taken about the variable's mean, so coefficients need `Design.uncentre`.
    """

    def sample_of(factor: Factor) -> Sample:
        return sample if isinstance(sample, Sample) else sample(factor)

    codings = {factor: _learn(factor, sample_of(factor), key, categorical) for factor in formula.factors}
    terms = _full_rank_terms(formula, tuple(codings[factor].levels is not None for factor in formula.factors))
    choices = [
        [_coded_columns(factor, codings[factor], reduced) for factor, reduced in term] for term in terms
    ]
    width = sum(prod(map(len, term)) for term in choices)
    if not 0 < width <= limits.MODEL_COLUMNS:
        raise InputError(
            f"{key} has {width:,} columns; it may have 1 to {limits.MODEL_COLUMNS:,}. "
            "Use fewer interactions, or group the levels of its categorical variables.",
            key,
        )
    columns = []
    for term in choices:
        for backwards in product(*reversed(term)):
            pieces = backwards[::-1]
            name = ":".join(piece.name for piece in pieces) or "Intercept"
            columns.append(Column(name, tuple(piece.parts[0] for piece in pieces)))
    products, expanded, contracted = [column.parts for column in columns], np.eye(width), np.eye(width)
    for variable in needs_origin(products) if moves_origin else ():
        powers = [factor for factor in formula.factors if factor.power and factor.variables[0] == variable]
        if any(codings[factor].levels is not None for factor in powers):
            continue
        values = _base(powers[0], sample_of(powers[0]).frame, key)
        origin = float(values.mean()) if len(values) else 0.0
        if (
            origin
            and abs(origin) > _FAR * values.std()
            and (step := expansion(products, variable, origin)) is not None
        ):
            expanded, contracted = (
                expanded @ step,
                np.asarray(expansion(products, variable, -origin)) @ contracted,
            )
            for factor in powers:
                mean = np.mean((values - origin) ** factor.power, keepdims=True)
                codings[factor] = Coding(None, None, mean, origin)
    centre = np.zeros(width)
    if not columns[0].parts:
        centre[1:] = [prod(codings[factor].means[part] for factor, part in c.parts) for c in columns[1:]]
    return Design(formula, key, codings, tuple(columns), centre, expanded, contracted)


def _base(factor: Factor, frame: pl.DataFrame, key: str) -> np.ndarray:
    """The values of the variable of which `factor` is a power."""
    return _numbers(factor, frame[factor.variables[0].name], None, key).astype(float)


def factor_values(factor: Factor, frame: pl.DataFrame, key: str) -> pl.Series:
    """Durations count days. Labels that are numbers stand for them wherever text does not fit."""
    columns = [frame[variable.name] for variable in factor.variables]
    columns = [in_days(values) if values.dtype == pl.Duration else values for values in columns]
    if factor.levels and not any(isinstance(level, str) for level in factor.levels):
        columns = list(map(labels_as_numbers, columns))
    if factor.is_plain:
        return columns[0] if factor.knots is None else labels_as_numbers(columns[0])
    for reading in (columns, map(labels_as_numbers, columns)):
        ready = (
            each if factor.orders and isinstance(each.dtype, pl.Enum) else _as_text(each) for each in reading
        )
        inputs = pl.DataFrame([values.alias(str(i)) for i, values in enumerate(ready)])
        with suppress(pl.exceptions.PolarsError, pl.exceptions.PanicException):
            return inputs.select(factor.expression).to_series()
    kinds = ", ".join(f"'{v.column}' holds {frame.schema[v.name]}" for v in factor.variables)
    raise InputError(f"{key}: `{factor.text}` does not fit the data ({kinds}). Recode it.", key)


def _as_text(values: pl.Series) -> pl.Series:
    return values.cast(pl.String) if isinstance(values.dtype, pl.Categorical | pl.Enum) else values


def _learn(factor: Factor, sample: Sample, key: str, categorical: Container[str]) -> Coding:
    """A factor's levels, or its knots, and the means by which its columns are centred.

    K knots lie at evenly spaced percentiles, from the 10th to the 90th for K = 3, from the 5th to the 95th
    up to K = 6, and from the 2.5th to the 97.5th beyond.
    """
    values = factor_values(factor, sample.frame, key)
    is_text = isinstance(values.dtype, pl.String | pl.Categorical | pl.Enum)
    is_bare = factor.is_plain and not factor.text.startswith("I(")
    has_levels = is_text or (is_bare and factor.variables[0].column in categorical)
    if factor.categorical or (has_levels and factor.knots is None):
        if values.dtype.is_float():
            _numbers(factor, values, sample, key)
        seen = values.unique()
        if len(seen) > limits.LEVELS:
            raise InputError(
                f"{key}: `{factor.text}` has {len(seen):,} different values, and would get a column for each "
                f"(the limit is {limits.LEVELS}). If it is an id, remove it; if a measurement, make it "
                "numeric and drop the C().",
                key,
            )
        levels = factor.levels or tuple((seen if isinstance(seen.dtype, pl.Enum) else _as_text(seen)).sort())
        return Coding(levels, None, np.zeros(len(levels)))
    numbers = _numbers(factor, values, sample, key)
    if factor.knots is None:
        return Coding(None, None, np.array([numbers.mean(dtype=float) if len(numbers) else 0.0]))
    if isinstance(factor.knots, int):
        outer = 10 if factor.knots == 3 else 5 if factor.knots < 7 else 2.5
        spots = np.linspace(outer, 100 - outer, factor.knots).tolist()
        knots = np.unique(percentiles(numbers.astype(float), spots, sample.counts))
    else:
        knots = np.array(factor.knots, float)
    return Coding(None, knots, np.r_[numbers.mean(dtype=float), np.zeros(max(len(knots) - 2, 0))])


def _numbers(factor: Factor, values: pl.Series, sample: Sample | None, key: str) -> np.ndarray:
    if not (values.dtype.is_numeric() or values.dtype == pl.Boolean):
        raise InputError(f"{key}: `{factor.text}` holds {values.dtype}. Turn it into a number first.", key)
    plain = values.dtype.is_float() or (values.dtype == pl.Int64 and not values.has_nulls())
    numbers = (values if plain else values.cast(pl.Float64)).to_numpy()
    if numbers.dtype.kind == "f" and not (finite := np.isfinite(numbers)).all():
        whom = f" for {people(sample.ids().filter(~finite))}" if sample and sample.ids else ""
        raise InputError(
            f"{key}: `{factor.text}` is not a finite number{whom}. Correct the values, or change the term: "
            "log(x + 1) allows zeros.",
            key,
        )
    return numbers


def _level_codes(factor: Factor, values: pl.Series, levels: tuple[Level, ...], key: str) -> np.ndarray:
    position = {level: index for index, level in enumerate(levels)}
    if isinstance(values.dtype, pl.Enum) and not values.has_nulls():
        table = np.array([position.get(label, -1) for label in values.dtype.categories.to_list()], np.int16)
        if (codes := table.take(values.to_physical().to_numpy())).min(initial=0) >= 0:
            return codes
    values = _as_text(values)
    seen = values.unique()
    if unseen := [value for value in seen if value not in position]:
        raise InputError(
            f"{key}: `{factor.text}` takes the value {quoted(unseen)}, which is not among the levels fitted "
            f"({quoted(levels)}). Add it to `levels`, group it with another, or treat the variable as a "
            "number.",
            key,
        )
    return values.replace_strict(seen, [position[value] for value in seen], return_dtype=pl.Int16).to_numpy()


def _natural_spline(x: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """The restricted cubic spline basis on K knots t, as (K − 1) × rows: x, and for j = 1 … K − 2

        c_j − s_j c_{K−1} + (s_j − 1) c_K,   s_j = (t_K − t_j) / (t_K − t_{K−1})

    where c_j = (max(x − t_j, 0) / (t_K − t_1))³. It is linear beyond the outer knots.
    """
    if len(knots) < 3:
        return x[None]
    beyond = np.maximum(x - knots[:, None], 0) / (knots[-1] - knots[0])
    cubes = beyond * beyond * beyond
    share = ((knots[-1] - knots[:-2]) / (knots[-1] - knots[-2]))[:, None]
    return np.vstack([x, cubes[:-2] - share * cubes[-2] + (share - 1) * cubes[-1]])


def _coded_columns(factor: Factor, coding: Coding, reduced: bool) -> list[Column]:
    if coding.levels is not None:
        labels = [f"[{'T.' if reduced else ''}{level}]" for level in coding.levels]
    else:
        labels = [""] if coding.knots is None else [f"[{i + 1}]" for i in range(len(coding.means))]
    return [Column(factor.text + label, ((factor, i),)) for i, label in enumerate(labels)][int(reduced) :]


@lru_cache(maxsize=256)
def _full_rank_terms(formula: Formula, categorical: tuple[bool, ...]) -> list[list[tuple[Factor, bool]]]:
    """Each term's factors, and whether each drops its reference level. Formulaic decides, on stand-ins."""
    if not any(categorical):
        return [[(factor, False) for factor in term] for term in formula.terms]
    import formulaic
    import pandas as pd

    alias = {factor: f"x{i}" for i, factor in enumerate(formula.factors)}
    stand_ins = pd.DataFrame(
        {
            name: pd.Categorical(["a", "b"]) if c else [0.0, 1.0]
            for name, c in zip(alias.values(), categorical, strict=True)
        }
    )
    text = " + ".join(":".join(alias[factor] for factor in term) or "1" for term in formula.terms)
    structure = formulaic.model_matrix(
        f"0 + {text}", stand_ins, context={}, output="numpy"
    ).model_spec.structure
    original = {name: factor for factor, name in alias.items()}
    return [
        [(original[scoped.factor.expr], scoped.reduced) for scoped in term.factors]
        for encoded in structure
        for term in encoded.scoped_terms
    ]
