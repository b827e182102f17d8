"""What each example shows at first sight, and a few things to try on it.

Each sentence is about the end of follow-up under the example's own protocol. A test holds it to the numbers.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from timezero.data.datasets.example import Example
from timezero.data.datasets.real import bone_marrow, nhefs, stanford
from timezero.data.datasets.simulated import kidney, two_drugs
from timezero.protocol import Protocol
from timezero.protocol.draft import Draft, without_columns


@dataclass(frozen=True)
class Experiment:
    label: str
    control: str
    """The key of the control that it moves."""
    changes: Callable[[Protocol], Mapping[str, Any]]
    """From the example's own protocol."""
    notice: str


@dataclass(frozen=True)
class Tour:
    point: str
    experiments: tuple[Experiment, ...]


def _setting(label: str, key: str, value: Any, notice: str) -> Experiment:
    return Experiment(label, key, lambda _: {key: value}, notice)


def _leaving_out(label: str, key: str, columns: list[str], notice: str) -> Experiment:
    return Experiment(label, key, lambda own: {key: without_columns(Draft(own)[key], columns)}, notice)


_TREATMENT = "weights.treatment.model"

TOURS: Mapping[Callable[[], Example], Tour] = {
    kidney: Tour(
        "Sicker people start the drug, so the naive, unweighted curves make it look harmful. Weighting "
        "recovers the true benefit.",
        (
            _leaving_out(
                "Leave eGFR out of the weights",
                _TREATMENT,
                ["egfr"],
                "Most of the benefit vanishes, and the curves leave the truth. A warning names eGFR.",
            ),
            _setting(
                "Truncate at the 95th",
                "weights.truncate",
                [5, 95],
                "The interval narrows, but the estimate slides towards the naive one: precision at the price "
                "of bias.",
            ),
            _setting(
                "Treat death as censoring",
                "estimate.effect",
                "controlled_direct",
                "Both risks rise, and so do the true ones: this asks about a world without death.",
            ),
            _setting(
                "Allow a year to start",
                "strategies.1.window",
                [0, 12],
                "The benefit shrinks, and the interval widens: a few late starters stand in for many.",
            ),
        ),
    ),
    two_drugs: Tour(
        "Sicker people get the newer drug, so the naive, unweighted curves hide over half of its benefit. "
        "Weighting recovers the truth.",
        (
            _leaving_out(
                "Leave blood pressure out of the first choice",
                "weights.assignment.model",
                ["sbp"],
                "The estimate slides towards the naive one, and a warning names sbp.",
            ),
            Experiment(
                "Ask for intention to treat",
                "@contrast",
                lambda _: {"strategies.0.until": 0, "strategies.1.until": 0},
                "The benefit shrinks, and so does the true one: those who switch or stop stay in.",
            ),
            _setting(
                "Answer for those who could have had either",
                "estimate.population",
                "overlap",
                "The difference moves by under half a point, while the largest weight falls from over 12 to "
                "about 2.",
            ),
        ),
    ),
    nhefs: Tour(
        "Those who quit were older, so in the naive, unweighted curves more of them die. After weighting "
        "the gap is gone.",
        (
            _leaving_out(
                "Leave age out of the weights",
                _TREATMENT,
                ["age"],
                "Less than half of the naive gap returns, since the years of smoking stand in for age.",
            ),
            _leaving_out(
                "Leave out age and years of smoking",
                _TREATMENT,
                ["age", "smokeyrs"],
                "Most of the naive gap returns, and the check of balance warns.",
            ),
            _setting(
                "Truncate at the 95th",
                "weights.truncate",
                [5, 95],
                "The estimate moves about a point towards the naive one. The interval still includes 0.",
            ),
            _setting(
                "Drop the outcome model",
                "estimate.outcome_model",
                None,
                "The curves turn ragged, and end on almost the same difference: the model smoothed them.",
            ),
        ),
    ),
    stanford: Tour(
        "With time zero aligned, a transplant gets no credit for surviving the wait. The naive, unweighted "
        "curves end together, and the weighted ones are too uncertain to tell apart.",
        (
            _setting(
                "Allow eight weeks for a transplant",
                "strategies.1.window",
                [0, 8],
                "Over half of the gap closes. That move is small beside the interval, which includes 0.",
            ),
            _setting(
                "Spread transplants over the window",
                "strategies.1.grace",
                "uniform",
                "The few people at the deadline carry less weight, and the interval narrows.",
            ),
            _setting(
                "Truncate at the 95th",
                "weights.truncate",
                [5, 95],
                "The largest weight about halves, yet the interval is as wide as before: people are too few.",
            ),
        ),
    ),
    bone_marrow: Tour(
        "Relapse looks rarer after early graft-versus-host disease, with weights or without. But those who "
        "die first cannot relapse.",
        (
            _setting(
                "Look at death in remission",
                "estimate.outcome",
                "death",
                "The curves change places: early GvHD goes with fewer relapses, but with more deaths.",
            ),
            _setting(
                "Count relapse or death",
                "estimate.effect",
                "composite",
                "The apparent benefit is gone, once both events count.",
            ),
            _setting(
                "Treat death as censoring",
                "estimate.effect",
                "controlled_direct",
                "Both risks of relapse rise, in an imagined world where nobody dies first.",
            ),
        ),
    ),
}
"""By the loader of each example."""
