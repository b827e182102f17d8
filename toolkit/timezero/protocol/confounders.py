"""The confounders that the analyst has named in the weight models, for other models to take over."""

import re
from collections.abc import Iterable

import polars as pl

from timezero.protocol.conditions import parse_condition
from timezero.protocol.document import Protocol
from timezero.protocol.draft import Draft, columns_of
from timezero.protocol.formulas import parse_formula, term_for, write_formula

EXPOSURES = {"previous", "ever_treated", "cumulative", "average"}
_ROWS_LOOKED_AT, _PASSING = 200_000, 0.8


def is_covariate(draft: Draft, name: str) -> bool:
    """Whether a name is neither a column with a role nor one that timezero supplies."""
    roles = [draft[f"columns.{role}"] for role in ("id", "time", "treatment", "lost")]
    return name not in {*roles, *EXPOSURES, "followup", "strategy", "strategy_value", "trial"}


def covariates(draft: Draft) -> list[str]:
    """The data columns of the treatment model, or else of the first other weight model that has any."""
    for key in draft.weight_models:
        if names := [name for name in columns_of(draft[f"{key}.model"]) if is_covariate(draft, name)]:
            return names
    return []


def passing_events(data: pl.DataFrame, protocol: Protocol, flags: Iterable[str]) -> list[str]:
    """Those of the 0/1 columns `flags` that look like events within an interval, and so like no confounder.

    Such an event follows the interval's treatment. Its 1 is gone in the person's next row, four times in
    five or more, and never shares a row with a loss or with one of the protocol's events. A recent attack
    that is known at the interval's start passes as quickly, but some of its rows would end in those.
    """
    roles, first = protocol.columns, data.head(_ROWS_LOOKED_AT)
    if not (names := list(flags)):
        return []
    rows = first.sort(roles.id, roles.time)
    conditions = [parse_condition(text) for text in protocol.events.values()]
    endings = [each.evaluate(rows) for each in conditions if not each.looks_back]
    endings += [rows[roles.lost] == 1] if roles.lost and rows[roles.lost].dtype.is_numeric() else []
    ends = pl.any_horizontal(False, *(pl.lit(each) for each in endings)).fill_null(False)

    def is_event(name: str) -> pl.Expr:
        flag = pl.col(name).cast(pl.Boolean)
        passes = (~flag.shift(-1).over(roles.id)).filter(flag).mean() >= _PASSING
        return (passes & ~(flag & ends).any()).alias(name)

    verdicts = rows.select(map(is_event, names))
    return [name for name in names if verdicts[name][0]]


def confounding_terms(draft: Draft, keys: Iterable[str], *, time: str | None = None) -> list[str]:
    """The terms of these weight models that read covariates, with their curves, products and strata.

    Terms that read the time column are kept only if `time` gives the name by which to read it.
    """
    clock, terms, names = draft["columns.time"], [], []

    def is_kept(name: str) -> bool:
        return is_covariate(draft, name) or (name == clock and time is not None)

    for key in keys:
        if not columns_of(model := draft[f"{key}.model"]):
            model = "1"
        for term in parse_formula(model).terms:
            read = [variable for factor in term for variable in factor.variables]
            if read and all(is_kept(v.column) and not (v.column == clock and v.lag) for v in read):
                terms.append(write_formula([term]))
        terms += [f"C({term_for(name)})" for name in draft[f"{key}.by"] if is_covariate(draft, name)]
        names += [name for name in (*columns_of(model), *draft[f"{key}.by"]) if is_kept(name)]
    held = {name for term in terms for name in columns_of(term)}
    terms += [term_for(name) for name in names if name not in held]
    return list(dict.fromkeys(renamed(term, clock, time or clock) for term in terms))


def renamed(formula: str, old: str, new: str) -> str:
    """A formula that reads the column `new` in place of `old`."""
    if old not in columns_of(formula):
        return formula
    spelt = {old, f"`{old}`"}
    names = r"`[^`]*`|'[^']*'|\"[^\"]*\"|\w+(?![\w(])"
    return re.sub(names, lambda found: term_for(new) if found[0] in spelt else found[0], formula)
