"""Estimates from which no small number of events can be read.

A step of a risk curve, times the number at risk, is a number of events. So a curve keeps only times
between which nobody, or at least `hide_below` people, had the event under each strategy.
"""

from bisect import bisect
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import polars as pl
import polars.selectors as cs

from timezero.report.blocks import Block, Text
from timezero.words.numbers import landmarks

if TYPE_CHECKING:
    from timezero.results.result import Result

WITHHELD = "withheld, because it rests on few people"
_DIGITS = 3


def explanation(hide_below: int) -> list[Block]:
    if not hide_below:
        return []
    return [
        Text(
            f"Small counts are hidden. A count of 1 to {hide_below - 1} reads <{hide_below}, and the "
            f"others are rounded to the nearest {hide_below}, so they may not add up. Curves join only "
            f"times between which nobody or at least {hide_below} people had the event, and a risk that "
            "rests on fewer is withheld.",
            "note",
        )
    ]


def shareable(result: "Result", hide_below: int) -> "Result":
    """The result with its risks and contrasts thinned, or as it is if nothing is to be hidden."""
    return cast("Result", _Thinned(result, hide_below)) if hide_below else result


def is_withheld(result: "Result", event: str) -> bool:
    """Whether any strategy has too few of this event for its risk to be shown."""
    return isinstance(result, _Thinned) and result.risks.filter(event=event, horizon=0)["risk"].has_nulls()


def safe_times(
    happened: Sequence[pl.DataFrame], candidates: Iterable[Any], start: Any, end: Any, least: int
) -> list[Any]:
    """`start`, `end` and, taken in order, each candidate that leaves no small count on either side of it.

    Each frame has the `id` and `time` of one group's events; a time counts the events before it.
    """
    groups = [
        (frame["time"].to_numpy(), frame["id"].rank("dense").to_numpy())
        for frame in (f.sort("time") for f in happened)
    ]

    def small(first: Any, last: Any) -> bool:
        for times, ids in groups:
            between = ids[slice(*np.searchsorted(times, [first, last]))]
            if 0 < len(np.unique(between[: 50 * least])) < least and len(np.unique(between)) < least:
                return True
        return False

    kept = [start, end]
    for time in candidates:
        place = bisect(kept, time)
        if (
            0 < place < len(kept)
            and time != kept[place - 1]
            and not small(kept[place - 1], time)
            and not small(time, kept[place])
        ):
            kept.insert(place, time)
    return kept


class _Thinned:
    def __init__(self, result: "Result", least: int) -> None:
        self._result, self._least = result, least

    def __getattr__(self, name: str) -> Any:
        return getattr(self._result, name)

    @cached_property
    def _clones(self) -> pl.DataFrame:
        """The last row at risk of each clone."""
        columns = ("id", "trial", "strategy", "followup", "status")
        at_risk = self._result.clones().filter(pl.col("status") != "deviated").select(columns)
        return (
            at_risk.sort("followup")
            .unique(["id", "trial", "strategy"], keep="last")
            .rename({"followup": "time"})
        )

    @cached_property
    def _tables(self) -> tuple[pl.DataFrame, pl.DataFrame]:
        return self._thin(self._result.risks, self._result.contrasts, self._clones)

    @cached_property
    def _subgroups(self) -> tuple[pl.DataFrame, pl.DataFrame]:
        result, columns = self._result, self._result.protocol.columns
        levels = result.time_zeros.select(
            id=columns.id, trial=columns.time, level=result.protocol.estimate.modifier
        )
        clones = self._clones.join(levels.cast({"trial": self._clones.schema["trial"]}), on=["id", "trial"])
        clones = clones.with_columns(pl.col("level").cast(result.subgroup_risks.schema["level"]))
        pairs = [
            self._thin(risks, result.subgroup_contrasts.filter(level=level), members)
            for (level,), risks in result.subgroup_risks.group_by("level", maintain_order=True)
            if (members := clones.filter(level=level))["id"].n_unique() >= self._least
        ]
        return (
            pl.concat([result.subgroup_risks.clear(), *(pair[0] for pair in pairs)]),
            pl.concat([result.subgroup_contrasts.clear(), *(pair[1] for pair in pairs)]),
        )

    risks = property(lambda self: self._tables[0])
    contrasts = property(lambda self: self._tables[1])
    subgroup_risks = property(lambda self: self._subgroups[0])
    subgroup_contrasts = property(lambda self: self._subgroups[1])

    def _thin(
        self, risks: pl.DataFrame, contrasts: pl.DataFrame, clones: pl.DataFrame
    ) -> tuple[pl.DataFrame, pl.DataFrame]:
        protocol = self._result.protocol
        follow_up, names = protocol.trial.follow_up, risks["strategy"].unique().to_list()
        candidates = [
            *landmarks(follow_up, protocol.unit, 3),
            *landmarks(follow_up, protocol.unit),
            *range(follow_up),
        ]
        thinned = []
        for (event,), curves in risks.group_by("event", maintain_order=True):
            counted = list(protocol.events) if protocol.estimate.effect == "composite" else []
            behind = {name: self._behind(name, clones) for name in names}
            happened = {
                name: rows.filter(pl.col("status").is_in([event, *counted])) for name, rows in behind.items()
            }
            few = [
                name
                for name in names
                if 0 < happened[name]["id"].n_unique() < self._least
                or 0 < behind[name]["id"].n_unique() < self._least
            ]
            times = safe_times(
                [happened[name] for name in names if name not in few], candidates, 0, follow_up, self._least
            )
            kept, hidden = pl.col("horizon").is_in(times), pl.col("strategy").is_in(few)
            against = hidden | pl.lit(protocol.strategies[0].name in few)
            notes = pl.when(against).then(pl.lit(WITHHELD)).otherwise("note").alias("note")
            thinned.append(
                (
                    curves.filter(kept).with_columns(_blanked(hidden)),
                    contrasts.filter(kept, event=event).with_columns(_blanked(against), notes),
                )
            )
        return pl.concat(pair[0] for pair in thinned), pl.concat(pair[1] for pair in thinned)

    def _behind(self, name: str, clones: pl.DataFrame) -> pl.DataFrame:
        """The clones behind a curve: 'X / Y' reweights those of X; a marginal structural model uses all."""
        protocol = self._result.protocol
        if protocol.estimate.method == "msm":
            return clones
        own = [strategy.name for strategy in protocol.strategies]
        mixed = {f"{first} / {second}": first for first in own for second in own}
        return clones.filter(strategy=name if name in own else mixed[name])


def _blanked(hidden: pl.Expr) -> pl.Expr:
    """Rounded as well, since a risk to full precision gives its numerator and denominator away."""
    return pl.when(~hidden).then(cs.float().round_sig_figs(_DIGITS)).name.keep()
