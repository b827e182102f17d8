"""Sheets that set several analyses of one trial side by side."""

from typing import TYPE_CHECKING

from timezero.charts.comparisons import estimands_figure, subgroups_figure
from timezero.protocol.draft import Draft
from timezero.protocol.proposals import propose
from timezero_widgets.state import Scene
from timezero_widgets.views import chart_sheet

if TYPE_CHECKING:
    from timezero.charts.figure import Figure


def competes(draft: Draft) -> bool:
    return len(draft["events"] or ()) > 1


def _estimands(scene: Scene) -> "Figure":
    protocol = scene.result.protocol
    effects = dict.fromkeys(["total", "controlled_direct", "composite", protocol.estimate.effect])
    drafts = [propose(Draft(protocol), {"estimate.effect": effect}).draft for effect in effects]
    return estimands_figure([scene.emulator.emulate(draft.protocol()) for draft in drafts])


ESTIMANDS = chart_sheet("Estimands", "estimands", _estimands, when=competes, wide=True, shows_effect=True)
SUBGROUPS = chart_sheet(
    "Subgroups",
    "subgroups",
    lambda scene: subgroups_figure(scene.result),
    when=lambda draft: draft["estimate.modifier"],
    wide=True,
    shows_effect=True,
)
