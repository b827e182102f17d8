"""The other outcomes and the negative controls of a result that has any."""

import polars as pl
import polars.selectors as cs

from timezero.analysis.compare.outcomes import OutcomesResult, outcomes_table
from timezero.analysis.result import Result
from timezero.display.charts.comparisons import forest_figure
from timezero.display.report.blocks import Block, Heading, Table, picture
from timezero.display.report.small_counts import WITHHELD, differ_by_few, shareable
from timezero.words.labels import labels_of
from timezero.words.numbers import ABSENT, duration
from timezero.words.outcomes import labelled_outcomes, outcomes_cells, outcomes_notes
from timezero.words.populations import scope_words

_DEFINED = "All else is as in the protocol file, from which tz.compare.outcomes makes these analyses."


def outcomes(result: Result, shown: Result, hide_below: int) -> list[Block]:
    """An outcome is withheld if its people or events differ by few from those of a curve already shown."""
    if not isinstance(result, OutcomesResult):
        return []
    protocol, told, near = shown.protocol, [shown], []
    others = {name: shareable(each, hide_below) for name, each in result.results.items()}
    for name, each in others.items():
        if any(differ_by_few(each, earlier, every_event=earlier is shown) for earlier in told):
            near.append(name)
        else:
            told.append(each)
    is_near = pl.col("outcome").is_in(near)
    table = outcomes_table(shown, others, result.negative_controls).with_columns(
        pl.when(~is_near).then(cs.float()).name.keep(),
        note=pl.when(is_near).then(pl.lit(WITHHELD)).otherwise("note"),
    )
    labels = labels_of(shown)
    labelled = labelled_outcomes(table, shown, others.values())
    horizon = duration(protocol.trial.follow_up, protocol.unit)
    caption = f"At {horizon}{scope_words(protocol)}. {outcomes_notes(labelled)}"
    caption += f" {ABSENT} Withheld, because it rests on few people." * (WITHHELD in table["note"])
    definitions = [["Outcome", "Where", "Model of the competing events"]]
    for name, each in others.items():
        model = each.protocol.weights.competing
        is_used = (
            each.protocol.estimate.effect == "controlled_direct"
            and each.protocol.estimate.traits.uses_weights
        )
        definitions.append(
            [
                labels.among(others).events(each.protocol)[name],
                each.protocol.events[name],
                labels.text(model.model) if model and is_used else ABSENT,
            ]
        )
    return [
        Heading("Other outcomes and negative controls" if result.negative_controls else "Other outcomes"),
        Table("Outcomes", caption, outcomes_cells(labelled, protocol), 3, table),
        picture("Outcomes", forest_figure(labelled)),
        Table("Definitions of the outcomes", _DEFINED, definitions, 3),
    ]
