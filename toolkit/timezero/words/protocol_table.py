"""The protocol in words: each component of the target trial beside its emulation."""

from typing import NamedTuple

from timezero.base.errors import listing
from timezero.protocol import Protocol
from timezero.words import methods
from timezero.words.estimands import contrast_kind, estimand, event_roles, is_randomised
from timezero.words.labels import NO_LABELS, Labels
from timezero.words.numbers import capital, duration, either
from timezero.words.populations import first_treatments, population_sentences
from timezero.words.strategies import strategy_sentence


class Component(NamedTuple):
    """A row of the table. A line break in a cell parts the items of a list."""

    component: str
    target_trial: str
    emulation: str


def protocol_table(protocol: Protocol, labels: Labels = NO_LABELS) -> list[Component]:
    protocol = labels.described(protocol)
    columns, (outcome, competing) = protocol.columns, event_roles(protocol)
    required = methods.criteria(protocol)
    exposure = protocol.trial.exposure
    strategies = "\n".join(
        f"{s.name}: {strategy_sentence(s, protocol.unit, exposure)}" for s in protocol.strategies
    )
    assignment = "At random, and known to the participants."
    if exposure is not None:
        assignment = f"Imagined, and at random. No real trial could assign {exposure}."
    endings = [*protocol.events, *(["loss to follow-up"] if columns.lost else [])]
    length = duration(protocol.trial.follow_up, protocol.unit)
    outcomes = f"{capital(outcome)}, with {competing} competing." if competing else f"{capital(outcome)}."
    if protocol.estimate.effect == "composite":
        outcomes = f"The first of {listing(list(protocol.events), 20)}."
    recorded = [
        f"{capital(name)}: read from the column '{text}'."
        if text.isidentifier()
        else f"{capital(name)}: where {text}."
        for name, text in protocol.events.items()
    ]
    analysis = (
        methods.weight_words(protocol),
        population_sentences(protocol),
        methods.estimator_words(protocol, labels),
        methods.interval_words(protocol),
    )
    kind = contrast_kind(protocol)
    due = f", about to take {either(first_treatments(protocol.strategies))}" * protocol.trial.initiators
    return [
        Component(
            "Eligibility",
            (f"People with {', and '.join(required)}" if required else "Everyone") + f"{due}.",
            f"The same, judged from the records up to time zero. {methods.entry_words(protocol)}".strip(),
        ),
        Component(
            "Strategies",
            strategies,
            f"The same, with {exposure or 'treatment'} read from the column '{columns.treatment}'.",
        ),
        Component("Assignment", assignment, methods.assignment_words(protocol)),
        Component(
            "Follow-up",
            f"From assignment for {length}, or until {either(endings)}.",
            f"{methods.time_zero_words(protocol)} Follow-up also ended where the records did.",
        ),
        Component("Outcome", outcomes, "\n".join(recorded)),
        Component(
            "Causal contrast",
            f"The {kind} {'risk' if kind == 'natural-course' else 'effect'}. {estimand(protocol).question}",
            "The same." if is_randomised(protocol) else "Its observational analogue.",
        ),
        Component(
            "Analysis",
            "Compare the risks between the groups as assigned"
            + (
                "."
                if kind != "per-protocol"
                else ", censoring at deviation and adjusting for what predicts it."
            ),
            "\n".join(filter(None, analysis)),
        ),
    ]
