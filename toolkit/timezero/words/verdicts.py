"""Verdicts on balance, positivity and effective sample size. Each takes its level from the warnings.

So a cross never stands beside "No warnings". A tick is a promise, and is withheld while any serious warning
is open. None of them gives the effect away.
"""

from typing import Literal, NamedTuple

import polars as pl

from timezero.engine.diagnostics.thresholds import (
    EFFECTIVE_SHARE,
    EFFECTIVE_SIZE,
    IMBALANCE,
    SERIOUS_IMBALANCE,
    WEIGHT_KEPT,
)
from timezero.words.labels import labels_of
from timezero.words.methods import used_models
from timezero.words.numbers import decimal, moment, tally
from timezero.words.tables import Tables

Level = Literal["good", "neutral", "caution", "bad"]
"""`neutral`: not checked, or passed while a serious warning is open."""
_Finding = tuple[bool, str]
"""Whether anything was checked, and what was found."""


class Verdict(NamedTuple):
    topic: str
    level: Level
    phrase: str


def step_words(step: str) -> str:
    """What censors at a step of the balance table."""
    return {"lost": "loss", "competing": "competing event"}.get(step, step)


def verdicts(result: Tables, *, hide_below: int = 0) -> tuple[Verdict, Verdict, Verdict]:
    def verdict(topic: str, codes: list[str], checked: bool, phrase: str) -> Verdict:
        own = result.warnings.filter(pl.col("code").is_in(codes))["severity"]
        if "serious" in own or "caution" in own:
            return Verdict(topic, "bad" if "serious" in own else "caution", phrase)
        return Verdict(
            topic, "good" if checked and "serious" not in result.warnings["severity"] else "neutral", phrase
        )

    return (
        verdict("Balance", ["imbalance"], *_balance(result)),
        verdict("Positivity", ["positivity", "near_zero"], *_positivity(result)),
        verdict(
            "Effective size",
            ["small_effective_size", "heavy_people", "nobody_left"],
            *_size(result, hide_below),
        ),
    )


def _where(result: Tables, strategy: str, followup: int) -> str:
    when = f"in {moment(followup, result.protocol.unit)}"
    return when if result.protocol.estimate.traits.as_observed else f"for '{strategy}' {when}"


def _balance(result: Tables) -> _Finding:
    """The largest weighted difference that is beyond its threshold, or else the largest of all."""
    judged = result.balance.drop_nulls("threshold").with_columns(size=pl.col("weighted").abs())
    if judged.is_empty():
        is_left = (
            result.balance["left_to_outcome_model"].any() or not result.protocol.estimate.traits.uses_weights
        )
        why = "the covariates are left to the outcome model" if is_left else "there is nothing to compare"
        return False, f"not checked: {why}"
    beyond = pl.col("size") > pl.col("threshold")
    worst = judged.sort(beyond, "size", descending=True).row(0, named=True)
    covariate = labels_of(result).terms(judged["covariate"])[worst["covariate"]]
    size = decimal(worst["size"])
    if worst["size"] > worst["threshold"]:
        where = step_words(worst["step"])
        if not result.protocol.estimate.traits.as_observed:
            where = f"'{worst['strategy']}', {where}"
        return True, f"{covariate} still differs by {size} SD ({where})"
    if "imbalance" in result.warnings["code"]:
        return True, "some covariates still differ: see the warning"
    if worst["size"] > SERIOUS_IMBALANCE:
        return False, f"{covariate} differs by {size} SD, which may be chance in so few people"
    chance = ", within chance" * (worst["size"] > IMBALANCE)
    return (
        True,
        f"largest difference of {judged['covariate'].n_unique()} checked: {size} SD ({covariate}){chance}",
    )


def _positivity(result: Tables) -> _Finding:
    """By the total weight after a censoring step over that before it, which should be near 1."""
    ratio, protocol = pl.col("ratio"), result.protocol
    table = result.positivity.filter(ratio.is_finite()).with_columns(kept=pl.min_horizontal(ratio, 1 / ratio))
    if table["kept"].lt(WEIGHT_KEPT).any():
        worst = table.sort("kept", maintain_order=True).row(0, named=True)
        where = _where(result, worst["strategy"], worst["followup"])
        change = f"total weight {'falls' if worst['ratio'] < 1 else 'jumps'} to {worst['ratio']:.0%}"
        return True, f"{change if worst['ratio'] else 'nobody is left'} {where}"
    if result.warnings["code"].is_in(["positivity", "near_zero"]).any():
        return True, "some people have almost no counterpart: see the warning"
    if "treatment" in table["step"]:
        return True, "those who stay make up for those censored"
    if "treatment" in used_models(protocol):
        return False, "not checked for treatment: judge it by the overlap"
    return False, "not checked: treatment is not weighted for"


def _size(result: Tables, hide_below: int) -> _Finding:
    """Kish's effective size where it comes nearest to its thresholds, or else where it is least."""
    size = pl.col("effective_size").fill_nan(None).fill_null(0)
    table = result.at_risk.filter(pl.col("horizon") < result.protocol.trial.follow_up).with_columns(size=size)
    margin = pl.min_horizontal(size / EFFECTIVE_SIZE, (size / pl.col("clones")).fill_nan(0) / EFFECTIVE_SHARE)
    if not table.select((margin < 1).any()).item():
        if "heavy_people" in result.warnings["code"]:
            return True, "a few people carry much of the weight"
        return True, f"at least {tally(table.select(size.min()).item(), hide_below)} throughout"
    worst = table.sort(margin, maintain_order=True).row(0, named=True)
    counts = f"{tally(worst['size'], hide_below)} of {tally(worst['clones'], hide_below)} at risk"
    if worst["people"] < hide_below:
        counts = f"fewer than {hide_below} people at risk"
    return (
        False,
        f"{counts if worst['clones'] else 'nobody is left'} "
        f"{_where(result, worst['strategy'], worst['horizon'])}",
    )
