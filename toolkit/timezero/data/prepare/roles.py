"""The columns that a protocol reads, by what it does with them."""

from collections.abc import Iterable

from timezero.engine.cohort.names import uses
from timezero.protocol import Protocol
from timezero.protocol.conditions import parse_condition
from timezero.protocol.formulas import Formula, parse_formula


def _read_by(conditions: Iterable[str | None]) -> list[str]:
    return [name for text in conditions if text for name in parse_condition(text).columns]


def formulas(protocol: Protocol) -> list[Formula]:
    texts = [text for model in protocol.weights.models.values() for text in (model.model, model.numerator)]
    unknown = protocol.unknown_cause
    texts += [protocol.estimate.outcome_model, unknown.model if unknown else None]
    return [parse_formula(text) for text in texts if isinstance(text, str)]


def structure(protocol: Protocol) -> list[str]:
    """Id, time, treatment, loss and events."""
    keys = ("columns.", "events.", "unknown_cause.event")
    return list(dict.fromkeys(name for name, key in uses(protocol) if key.startswith(keys)))


def covariates(protocol: Protocol) -> list[str]:
    """What the models and strategies read. Some may be the engine's own, such as `previous`."""
    models = protocol.weights.models.values()
    names = [name for formula in formulas(protocol) for name in formula.columns]
    names += [name for model in models for name in model.by] + [*filter(None, [protocol.estimate.modifier])]
    rules = [text for strategy in protocol.strategies for text in (strategy.when, strategy.excused)]
    names += _read_by([*rules, *(model.rows for model in models), protocol.estimate.standardize])
    return [name for name in dict.fromkeys(names) if name not in structure(protocol)]


def criteria(protocol: Protocol) -> list[str]:
    """What eligibility reads."""
    return [name for name in _read_by([protocol.trial.eligible]) if name not in structure(protocol)]


def for_imputation(protocol: Protocol) -> object:
    """All that `impute` reads of a protocol. Two that agree in it have the same imputed copies."""
    models, texts = protocol.weights.models, [formula.text for formula in formulas(protocol)]
    endings = [*protocol.events.values()], protocol.unknown_cause
    read = covariates(protocol), criteria(protocol), protocol.estimate.modifier
    return protocol.columns, endings, models, texts, read
