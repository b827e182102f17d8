"""The answer in one sentence."""

from typing import Any

from timezero.words.estimands import event_roles
from timezero.words.labels import labels_of
from timezero.words.lookup import (
    choose,
    contrasts_against,
    event_words,
    events_of,
    horizon_of,
    strategies_of,
    world_words,
)
from timezero.words.numbers import (
    check_measure,
    decimal,
    duration,
    known,
    measured,
    percent,
    span,
    units,
)
from timezero.words.populations import scope_words
from timezero.words.tables import Tables


def headline(
    result: Tables,
    *,
    horizon: int | None = None,
    measure: str = "difference",
    strategy: str | None = None,
    event: str | None = None,
    reference: str | None = None,
) -> str:
    """The risks under `strategy` (the next) and `reference` (the first) at `horizon`, and their contrast."""
    check_measure(measure)
    protocol, reference = result.protocol, choose(reference, strategies_of(result), "strategy")
    others = [name for name in strategies_of(result) if name != reference]
    horizon, event = horizon_of(result, horizon), choose(event, events_of(result), "event")
    strategy = choose(strategy, [*others, reference], "strategy")
    at_horizon = result.risks.filter(event=event, horizon=horizon)
    risks = {row["strategy"]: row for row in at_horizon.iter_rows(named=True)}
    world = scope_words(labels_of(result).described(protocol)) + world_words(result)
    subject = (
        f"At {duration(horizon, protocol.unit)}{world}, the estimated risk of {event_words(event, result)}"
    )
    if strategy == reference:
        row = risks[reference]
        return f"{subject} is {_risk(row)} under '{reference}'{_interval(row, 'risk')}."
    both = (
        f"{subject} is {_risk(risks[strategy])} under '{strategy}' and "
        f"{_risk(risks[reference])} under '{reference}'"
    )
    found = (
        contrasts_against(result, reference)
        .filter(strategy=strategy, event=event, horizon=horizon, measure=measure)
        .to_dicts()
    )
    row = found[0] if found else {}
    if not known(row.get("estimate")):
        note = (row.get("note") or "").rstrip(".")
        reason = f": {note[0].lower()}{note[1:]}" if note else ""
        return f"{both}; the {measure.replace('_', ' ')} cannot be estimated{reason}."
    contrast = {
        "difference": f"a difference of {measured(row['estimate'], measure)} percentage points",
        "ratio": f"a risk ratio of {decimal(row['estimate'])}",
        "time_lost": f"a difference in time lost to it of {decimal(row['estimate'])} {units(protocol.unit)}",
    }[measure]
    return f"{both}: {contrast}{_interval(row, measure)}."


def decomposition_sentence(result: Tables, *, horizon: int | None = None) -> str:
    """A separable effect's direct and indirect parts, which add up to the total, in both possible orders."""
    protocol, horizon = result.protocol, horizon_of(result, horizon)
    outcome = event_roles(protocol)[0]
    said, competing = event_roles(labels_of(result).described(protocol))
    shown = result.contrasts.filter(event=outcome, horizon=horizon, measure="difference")["estimate"]
    if shown.has_nulls():
        return "The direct and indirect parts of the effect cannot be given."
    table = result.decomposition.filter(event=outcome, horizon=horizon)
    ways = []
    for (via,), way in table.drop_nulls("via").group_by("via", maintain_order=True):
        parts = {row["part"]: row for row in way.iter_rows(named=True)}
        direct, indirect = (
            f"{measured(parts[name]['estimate'], 'difference')} points{_interval(parts[name], 'difference')}"
            for name in ("direct", "indirect")
        )
        ways.append((via, direct, indirect))
    (via, direct, indirect), *others = ways
    sentence = (
        f"Split at the curve '{via}', the direct effect on {said} is {direct} "
        f"and the indirect effect, through {competing}, is {indirect}."
    )
    return sentence + "".join(f" Split at '{via}', they are {one} and {other}." for via, one, other in others)


def _risk(row: dict[str, Any]) -> str:
    return percent(row["risk"]) if known(row["risk"]) else "unknown"


def _interval(row: dict[str, Any], measure: str) -> str:
    limits = span(row["lower"], row["upper"], measure)
    return f" (95% CI {limits})" if limits else ""
