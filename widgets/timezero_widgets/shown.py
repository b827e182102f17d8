"""`Scene`, and its options fitted to its result: a choice that this lacks gives way to the usual one."""

import typing
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic

import polars as pl
from typing_extensions import TypeVar

from timezero import Emulator, Protocol, Result
from timezero.for_panels import Reading, events_of, named, read_off, strategies_of


class OfProtocol(typing.Protocol):
    @property
    def protocol(self) -> Protocol: ...


R = TypeVar("R", bound=OfProtocol, default=Result)


@dataclass(frozen=True, eq=False)
class Scene(Generic[R]):
    """All that a view may draw from. Its result is a trial's, unless another type is named."""

    result: R
    emulator: Emulator
    data: pl.DataFrame
    options: Mapping[str, Any]


def among(scene: Scene[Any], option: str, choices: Sequence[Any]) -> Any:
    """The option's value if it is one of `choices`, or else the first of them."""
    value = scene.options.get(option)
    return value if value in choices else next(iter(choices), None)


def horizon(scene: Scene) -> int:
    follow_up = scene.result.protocol.trial.follow_up
    wanted: int = min(scene.options.get("horizon") or follow_up, follow_up)
    return min(few_horizons(scene.result) or [wanted], key=lambda each: abs(each - wanted))


def few_horizons(result: object) -> tuple[int, ...] | None:
    """The horizons of a g-formula or TMLE that was read at some alone."""
    return result._horizons if isinstance(result, Result) else None


def marked_horizon(scene: Scene) -> int | None:
    """The end of follow-up needs no mark."""
    return None if (time := horizon(scene)) == scene.result.protocol.trial.follow_up else time


def measure(scene: Scene) -> str:
    return str(scene.options.get("measure", "difference"))


def bands(scene: Scene[Any]) -> Any:
    return scene.options.get("bands", "pointwise")


def strategy(scene: Scene) -> str:
    """The strategy that is set against the reference. Of separable effects, the direct one comes first."""
    reference, *others = strategies_of(scene.result)
    if scene.result.protocol.estimate.effect == "separable":
        others = [f"{others[0]} / {reference}", *others]
    return str(among(scene, "strategy", others or [reference]))


def pair(scene: Scene) -> dict[str, Any]:
    """The `strategy` and the `reference` of the headline. Among three or more, any may be the reference."""
    names = strategies_of(scene.result)
    if len(names) < 3 or scene.result.protocol.estimate.effect == "separable":
        return {"strategy": strategy(scene), "reference": names[0]}
    reference = among(scene, "reference", names)
    others = [name for name in names if name != reference]
    return {"strategy": among(scene, "strategy", others), "reference": reference}


def reading(scene: Scene) -> Reading:
    return read_off(scene.result, horizon(scene), **pair(scene))


def scale(scene: Scene) -> Any:
    return among(scene, "scale", ["risk", "survival"])


def outcomes(protocol: Protocol, options: Mapping[str, Any], role: str) -> list[str]:
    """The further `outcomes` or the negative `controls` that are ticked, and that the trial can have."""
    ticked = options.get(role, ()) if len(protocol.strategies) > 1 else ()
    return [name for name in ticked if name != protocol.outcome]


def further_outcomes(protocol: Protocol, options: Mapping[str, Any]) -> set[str]:
    """All for which the emulation is repeated."""
    return {name for role in ("outcomes", "controls") for name in outcomes(protocol, options, role)}


def conditions(protocol: Protocol, options: Mapping[str, Any]) -> list[dict[str, str]]:
    """The further outcomes and the negative controls, as `compare.outcomes` takes them."""
    return [
        {name: name if name in protocol.events else named(name) for name in outcomes(protocol, options, role)}
        for role in ("outcomes", "controls")
    ]


def rival(scene: Scene) -> str:
    """The competing event that is drawn beside the outcome."""
    outcome, *others = events_of(scene.result)
    return str(among(scene, "rival", others or [outcome]))
