"""The options of the display, fitted to the result: a choice that it lacks gives way to the usual one."""

from collections.abc import Sequence
from typing import Any

from timezero.words.lookup import events_of, strategies_of
from timezero_widgets.state import Scene


def among(scene: Scene, option: str, choices: Sequence[Any]) -> Any:
    """The option's value if it is one of `choices`, or else the first of them."""
    value = scene.options.get(option)
    return value if value in choices else next(iter(choices), None)


def horizon(scene: Scene) -> int:
    follow_up: int = scene.result.protocol.trial.follow_up
    return min(scene.options.get("horizon") or follow_up, follow_up)


def marked_horizon(scene: Scene) -> int | None:
    """The end of follow-up needs no mark."""
    return None if (time := horizon(scene)) == scene.result.protocol.trial.follow_up else time


def measure(scene: Scene) -> str:
    return str(scene.options.get("measure", "difference"))


def bands(scene: Scene) -> Any:
    return scene.options.get("bands", "pointwise")


def strategy(scene: Scene) -> str:
    """The strategy that is set against the reference. Of separable effects, the direct one comes first."""
    reference, *others = strategies_of(scene.result)
    if scene.result.protocol.estimate.effect == "separable":
        others = [f"{others[0]} / {reference}", *others]
    return str(among(scene, "strategy", others or [reference]))


def rival(scene: Scene) -> str:
    """The competing event that is drawn beside the outcome."""
    outcome, *others = events_of(scene.result)
    return str(among(scene, "rival", others or [outcome]))
