"""A treatment strategy as a sentence. Intervals count from 0 at time zero, as in the protocol."""

from timezero.protocol.sections import Strategy
from timezero.words.numbers import duration, moment


def strategy_sentence(strategy: Strategy, unit: str) -> str:
    """What a participant assigned to the strategy is told to do."""
    sentences = [_start(strategy, unit) if strategy.rule == "start" else _fixed(strategy, unit)]
    if strategy.until is not None:
        last = "time zero" if strategy.until == 0 else moment(strategy.until, unit)
        sentences.append(f"After {last}, any treatment is allowed.")
    if strategy.excused is not None:
        sentences.append(f"From the first time that {strategy.excused} holds, any treatment is allowed.")
    return " ".join(sentences)


def _fixed(strategy: Strategy, unit: str) -> str:
    if strategy.pattern is not None:
        cycle = ", ".join("on" if treated else "off" for treated in strategy.pattern)
        return (
            f"Take treatment in a cycle that repeats every {duration(len(strategy.pattern), unit)}: {cycle}."
        )
    verb = "Take treatment" if strategy.rule == "always" else "Take no treatment"
    if strategy.until is None:
        return f"{verb} from time zero to the end of follow-up."
    if strategy.until == 0:
        return f"{verb} at time zero."
    return f"{verb} from time zero to {moment(strategy.until, unit)} inclusive."


def _start(strategy: Strategy, unit: str) -> str:
    first, last = strategy.window
    origin = "time zero" if strategy.when is None else f"{strategy.when} first holds"
    if first == last == 0:
        timing = "at time zero" if strategy.when is None else f"when {origin}, not before"
    elif first == last:
        timing = f"exactly {duration(last, unit)} after {origin}, not before"
    elif first == 0:
        timing = f"within {duration(last, unit)} after {origin}" + (", not before" if strategy.when else "")
    else:
        timing = f"between {first} and {duration(last, unit)} after {origin}, not before"
    if strategy.has_grace and strategy.grace == "uniform":
        timing += ", each start time being equally likely"
    if strategy.stay is False:
        return f"Start treatment {timing}; once it is started, stopping is allowed."
    if strategy.stay is True:
        return f"Start treatment {timing}, and stay on it."
    return f"Start treatment {timing}, take it for {duration(strategy.stay, unit)}, and then stop."
