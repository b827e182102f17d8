"""The rows on which a weight model is fitted, split by its `by` columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from timezero.base import limits
from timezero.base.errors import InputError
from timezero.engine.clones.censoring import DEVIATED, Clones
from timezero.engine.cohort.table import UNKNOWN
from timezero.engine.cohort.time_zeros import TimeZeros
from timezero.engine.kernels.running import Span, blocks, each_block
from timezero.engine.models.design import Design, Sample, learn_design
from timezero.engine.models.super_learner import Choice, Stack
from timezero.protocol.formulas import Factor, Variable, parse_formula
from timezero.protocol.sections import WeightModel

OF_TREATMENT = ("assignment", "treatment")
"""The kinds of model whose response is the level of treatment."""
PIECE = 65_536
"""Rows of a design matrix made at a time."""


class Stratum(NamedTuple):
    """The rows of the cohort that share their values of the `by` columns."""

    levels: tuple[object, ...]
    label: str
    """`previous = 0`; empty where there is no `by`."""
    rows: np.ndarray


@dataclass(eq=False)
class ModelRows:
    """All that is fixed about one weight model before it is fitted."""

    kind: str
    """`assignment`, `treatment`, `lost` or `competing`."""
    key: str
    spec: WeightModel
    zeros: TimeZeros
    strategy: str | None
    """Whose model it is, under `by = ["strategy"]`."""
    used: np.ndarray
    """Which rows of the cohort it is fitted on."""
    response: np.ndarray
    """For every row of the cohort: the number of its level of treatment, or whether the event happened."""
    strata: list[Stratum]
    design: Design
    is_numerator: bool = False
    stack: Stack | None = None
    """The super learner, if it takes the place of logistic regression."""

    @property
    def by(self) -> list[str]:
        return [name for name in dict.fromkeys(self.spec.by) if name != "strategy"]

    def frame(self, rows: np.ndarray) -> pl.DataFrame:
        return self.zeros.cohort.frame(self.design.formula.variables, rows, self.key, self.zeros.supplied)

    def matrix(self, rows: np.ndarray) -> np.ndarray:
        """Return the design on some rows of the cohort, as columns × rows."""
        x = self.design.allocate(len(rows))

        def fill(first: int, last: int) -> None:
            self.design.matrix(self.frame(rows[first:last]), out=x[:, first:last])

        each_block(fill, pieces(len(rows)), f"Preparing {self.key}")
        return x


def pieces(rows: int) -> list[Span]:
    """Blocks of so many rows of a design matrix."""
    return blocks(rows, PIECE)


def candidate_rows(kind: str, zeros: TimeZeros, span: tuple[int, int], own: Clones | None) -> np.ndarray:
    """The rows that inform a model: all those followed, or those that one strategy's clones face.

    `span` is the first and last interval of follow-up that a model of treatment covers; the first is 0 or 1.
    `own` is the clones of the one strategy that the model is for, if any.
    """
    cohort, (first, last) = zeros.cohort, span
    if kind in OF_TREATMENT:
        if own is not None:
            rows = own.rows_in(
                [(np.clip(a, first, last + 1), np.clip(b, first, last + 1)) for a, b in own.constrained]
            )
        elif first:
            rows = (np.roll(zeros.followup, 1) < last) & (cohort.position > 0)
        else:
            rows = zeros.followup <= last
        return rows & (cohort.treated != UNKNOWN)
    if own is None:
        rows = zeros.followed
    else:
        rows = own.rows_in([(np.zeros_like(own.faced), own.faced - (own.fate == DEVIATED))])
    return rows if kind == "lost" else rows & ~cohort.lost


def model_rows(
    kind: str,
    spec: WeightModel,
    numerator: bool,
    zeros: TimeZeros,
    span: tuple[int, int],
    own: Clones | None,
    outcome: int,
    learners: Choice | None = None,
) -> ModelRows:
    """Return the rows, response, design and strata of one weight model, or of its `numerator`.

    `span` and `own` are as in `candidate_rows`. `outcome` is the code of the event that does not count as
    competing.
    """
    cohort, section = zeros.cohort, f"weights.{kind}"
    used = candidate_rows(kind, zeros, span, own)
    if spec.rows:
        used = used & cohort.holds(spec.rows, f"{section}.rows", used, zeros.supplied)
    if kind == "competing":
        response = (cohort.event > 0) & (cohort.event != outcome)
    else:
        response = cohort.treated if kind in OF_TREATMENT else cohort.lost
    rows = np.flatnonzero(used).astype(np.int32)
    key = f"{section}.{'numerator' if numerator else 'model'}"
    formula = parse_formula(spec.numerator if numerator and spec.numerator else spec.model)
    if not len(rows):
        formula = parse_formula("1")

    def sample(factor: Factor) -> Sample:
        return Sample(cohort.frame(factor.variables, rows, key, zeros.supplied), lambda: cohort.ids(rows))

    design = learn_design(formula, sample, key, cohort.categorical, moves_origin=True)
    model = ModelRows(
        kind, key, spec, zeros, own.name if own else None, used, response, [], design, numerator
    )
    model.stack = learners and Stack.of(*learners, cohort.people)
    by = cohort.frame(map(Variable, model.by), rows, f"{section}.by", zeros.supplied)
    model.strata = [
        Stratum(levels, _label(model.by, levels), rows[places])
        for levels, places in split_by(by, len(rows), f"{section}.by")
    ]
    return model


def split_by(frame: pl.DataFrame, rows: int, key: str) -> list[tuple[tuple[object, ...], np.ndarray]]:
    """Each combination of the frame's values, in order, with the places that hold it."""
    if not frame.width:
        return [((), np.arange(rows))] if rows else []
    names = [str(index) for index in range(frame.width)]
    numbered = frame.rename(dict(zip(frame.columns, names, strict=True))).with_row_index("place")
    groups = numbered.group_by(names).agg("place").sort(names)
    if groups.height > limits.STRATA:
        raise InputError(
            f"{key} makes {groups.height:,} separate models, and the limit is {limits.STRATA:,}. Move "
            "continuous variables into the model's formula.",
            key,
        )
    return list(zip(groups.select(names).rows(), (s.to_numpy() for s in groups["place"]), strict=True))


def _label(names: Sequence[str], levels: Sequence[object]) -> str:
    return ", ".join(f"{name} = {level}" for name, level in zip(names, levels, strict=True))
