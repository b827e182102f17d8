"""Finding a user's choice among a result's strategies, events and horizons."""

from collections.abc import Sequence

import polars as pl

from timezero.base.errors import InputError, suggestion
from timezero.protocol import Protocol
from timezero.words.estimands import event_roles
from timezero.words.labels import labels_of
from timezero.words.tables import Tables


def strategies_of(result: Tables) -> tuple[str, ...]:
    """The protocol's strategies in order, then those that a separable effect adds."""
    named = [strategy.name for strategy in result.protocol.strategies]
    return tuple(dict.fromkeys([*named, *result.risks["strategy"].unique(maintain_order=True)]))


def events_of(result: Tables) -> tuple[str, ...]:
    """The events that have a risk, the outcome first."""
    return tuple(dict.fromkeys([result.protocol.outcome, *result.risks["event"].unique(maintain_order=True)]))


def choose(choice: str | None, among: Sequence[str], what: str) -> str:
    """`choice`, or the first where there is none."""
    if choice is None:
        return among[0]
    if choice not in among:
        raise InputError(f"This result has no {what} '{choice}'. {suggestion(str(choice), among)}")
    return choice


def contrasts_against(result: Tables, reference: str) -> pl.DataFrame:
    """`contrasts`, with any strategy as the reference."""
    if reference == result.protocol.strategies[0].name:
        return result.contrasts
    return result.pairwise_contrasts.filter(reference=reference).drop("reference")


def horizon_of(result: Tables, horizon: int | None) -> int:
    """`horizon`, or the end of follow-up."""
    follow_up = result.protocol.trial.follow_up
    if horizon is None:
        return follow_up
    if horizon not in range(follow_up + 1):
        raise InputError(f"There is no horizon {horizon!r}. Give a whole number from 0 to {follow_up}.")
    return int(horizon)


def outcome_name(protocol: Protocol) -> str:
    """The outcome as a table of results names it, without labels: the composite is spelt out."""
    return " or ".join(protocol.events) if protocol.estimate.effect == "composite" else protocol.outcome


def event_words(event: str, result: Tables) -> str:
    """An event's name or label in a sentence: the composite is spelt out."""
    words = labels_of(result).events(result.protocol)
    return (
        " or ".join(words.values())
        if result.protocol.estimate.effect == "composite"
        else words.get(event, event)
    )


def world_words(result: Tables, end: str = "") -> str:
    """`, if death could not occur` for a controlled direct effect, and nothing for the others."""
    if result.protocol.estimate.effect != "controlled_direct":
        return ""
    competing = event_roles(labels_of(result).described(result.protocol))[1]
    return f", if {competing or 'a competing event'} could not occur{end}"
