"""The drawings of lessons 1, 3 and 5. Each is an Altair chart, which `tz.charts.save` writes to a file.

Every mark is a row of a named table, so the tests can read a picture. Down the page, positions are pixels.
"""

from typing import Any, Literal

import altair as alt
import numpy as np
import polars as pl

import timezero as tz
from timezero.display.charts import parts
from timezero.display.charts.figure import rows
from timezero.display.charts.static import offline_chart
from timezero.engine.cohort.frames import holds

BLUE, RED, _, _, AMBER, *_ = parts.STRATEGY_COLOURS
INK, GREY = "#222222", "#6B6B6B"
CROSS = "M-1,-1L1,1M-1,1L1,-1"
Row = dict[str, Any]


class _Canvas:
    """Layers of marks. A row is placed by `x` and `y`, and reaches to any `x2` and `y2`."""

    def __init__(self, width: int, height: int, x: alt.X | None = None) -> None:
        self.width, self.height = width, height
        self.x = x or alt.X("x:Q", scale=alt.Scale(domain=[0, width], nice=False), axis=None)
        self.layers: list[alt.Chart] = []
        self.tables: dict[str, list[Row]] = {}

    def add(self, name: str, mark: str, table: pl.DataFrame | list[Row], **style: Any) -> None:
        """Draw each row. A column that is named like a channel, such as `text` or `angle`, sets it."""
        self.tables[name] = found = rows(table) if isinstance(table, pl.DataFrame) else table
        if not found:
            return
        channels = {
            "y": alt.Y("y:Q", scale=alt.Scale(domain=[self.height, 0], nice=False), axis=None),
            "x2": alt.X2("x2:Q"),
            "y2": alt.Y2("y2:Q"),
            "text": alt.Text("text:N"),
            "angle": alt.Angle("angle:Q", scale=None),
            "color": alt.Color("color:N", scale=None),
            "detail": alt.Detail("detail:N"),
            "order": alt.Order("order:Q"),
        }
        given = {channel: value for channel, value in channels.items() if channel in found[0]}
        layer = getattr(parts.marks(name), f"mark_{mark}")(**style)
        self.layers.append(layer.encode(x=self.x, **given).properties(name=name))

    def write(self, name: str, table: pl.DataFrame | list[Row], **style: Any) -> None:
        self.add(name, "text", table, **{"fontSize": 14, "color": INK, "lineBreak": "\n", **style})

    def symbols(self, name: str, table: pl.DataFrame | list[Row], shape: str, **style: Any) -> None:
        look = {"stroke": INK, "strokeWidth": 2.5} if shape == CROSS else {"filled": True, "color": INK}
        self.add(name, "point", table, **{"shape": shape, "size": 130, "opacity": 1, **look, **style})

    def chart(self, title: str, subtitle: str | list[str], description: str) -> Any:
        heading = alt.Title(title, subtitle=subtitle, anchor="start", fontSize=20, offset=14, color=INK)
        heading.subtitleFontSize, heading.subtitleColor, heading.subtitlePadding = 14, GREY, 6
        drawn = alt.LayerChart(layer=self.layers, width=self.width, height=self.height, title=heading)
        return offline_chart(drawn.properties(padding=16), self.tables, description)


def immortal_time(data: pl.DataFrame, protocol: tz.Protocol, ids: list[int]) -> Any:
    """These people's follow-up, grouped by whether they were ever treated, with the immortal time shaded."""
    columns, unit, follow_up = protocol.columns, protocol.unit, protocol.trial.follow_up
    chosen = data.filter(pl.col(columns.id).is_in(ids)).sort(columns.id, columns.time)
    if absent := set(ids) - set(chosen[columns.id]):
        raise tz.InputError(f"Nobody has the id {min(absent)}. Choose among those in '{columns.id}'.")
    periods = chosen.select(
        id=columns.id,
        k=pl.int_range(pl.len()).over(columns.id),
        treated=pl.col(columns.treatment) == 1,
        event=pl.any_horizontal(holds(chosen, condition) for condition in protocol.events.values()),
    )
    people = periods.group_by("id").agg(
        start=pl.col("k").filter("treated").min().clip(upper_bound=follow_up),
        end=pl.len().clip(upper_bound=follow_up),
        event=(pl.col("event") & (pl.col("k") < follow_up)).any(),
    )
    never = pl.col("start").is_null()
    people = people.sort("start", "end", "id", nulls_last=True).with_columns(
        y=44 + 30 * pl.int_range(pl.len()) + 40 * never
    )
    ever, width, height = people.filter(~never), 640, people["y"][-1] + 24
    time = parts.time_axis(unit, follow_up, "x")
    time["axis"]["labelFontSize"] = time["axis"]["titleFontSize"] = 14
    canvas = _Canvas(width, height, time)

    waits = ever.filter(pl.col("start") > 0).select("id", x=0, x2="start", y=pl.col("y") - 11)
    waits = waits.with_columns(y2=pl.col("y") + 22)
    canvas.add("immortal", "rect", waits, color=AMBER, opacity=0.3)
    slant = 9 * follow_up / width
    hatching = [
        dict(x=x, x2=x + slant, y=wait["y2"], y2=wait["y"])
        for wait in waits.iter_rows(named=True)
        for x in np.arange(0, wait["x2"] - slant + 1e-9, slant).tolist()
    ]
    canvas.add("hatching", "rule", hatching, color=AMBER)
    canvas.add("followed", "rule", people.select("id", "y", x=0, x2="end"), color=GREY, strokeWidth=2)
    spells = (
        periods.with_columns(spell=pl.struct("id", "treated").rle_id())
        .filter("treated", pl.col("k") < follow_up)
        .group_by("id", "spell", maintain_order=True)
        .agg(x=pl.min("k"), x2=pl.max("k") + 1)
    )
    canvas.add("treated", "rule", spells.join(people["id", "y"], on="id"), color=BLUE, strokeWidth=10)
    ends = people.select("id", "y", "event", x="end")
    canvas.symbols("events", ends.filter("event"), CROSS, size=170)
    canvas.symbols("alive", ends.filter(~pl.col("event")), "circle", fill="white", stroke=INK)
    names = people.select("y", x=0, text=pl.format("Person {}", "id"))
    canvas.write("names", names, align="right", dx=-10, color=GREY)
    canvas.add("time zero", "rule", [dict(x=0, y=28, y2=height)], color=INK)

    early = people.filter(never, "event", pl.col("end") <= (ever["start"].max() or 0))
    cut_short = early.select("id", "y", x="end", text=pl.lit("an event while still waiting"))
    canvas.write("waiting", cut_short, align="left", dx=14, fontStyle="italic")
    groups = people.group_by(never, maintain_order=True).agg(pl.min("y") - 28)
    label = (
        pl.when("start").then(pl.lit("Labelled “never treated”")).otherwise(pl.lit("Labelled “ever treated”"))
    )
    canvas.write(
        "groups", groups.select("y", x=0, text=label), align="left", dx=8, fontWeight="bold", fontSize=15
    )
    _timeline_key(canvas, follow_up, " or ".join(protocol.events))
    return canvas.chart(
        "Immortal time: the wait is credited to the treatment",
        [
            "An event in a hatched stretch would have moved that person to the lower group.",
            f"Data: {protocol.title}",
        ],
        "Timelines of a few people. Those who were ever treated each have a hatched stretch without events, "
        "until their treatment starts. Those who had an event while waiting count as never treated.",
    )


def _timeline_key(canvas: _Canvas, follow_up: int, event: str) -> None:
    """A row of samples and their meanings above the timelines."""
    pixel, y = follow_up / canvas.width, -16
    places = {"immortal time": 0, "untreated": 142, "treated": 258, "follow-up ends": 344, event: 484}
    immortal, untreated, treated, circle, cross = (
        [dict(x=left * pixel, x2=(left + 27) * pixel, y=y)] for left in places.values()
    )
    canvas.add("key immortal", "rect", [immortal[0] | dict(y=y - 11, y2=y + 11)], color=AMBER, opacity=0.3)
    slants = [dict(x=left * pixel, x2=(left + 9) * pixel, y=y + 11, y2=y - 11) for left in (0, 9, 18)]
    canvas.add("key hatching", "rule", slants, color=AMBER)
    canvas.add("key untreated", "rule", untreated, color=GREY, strokeWidth=2)
    canvas.add("key treated", "rule", treated, color=BLUE, strokeWidth=10)
    canvas.symbols("key event", [dict(x=cross[0]["x"] + 20 * pixel, y=y)], CROSS, size=170)
    canvas.symbols("key end", [dict(x=circle[0]["x"] + 20 * pixel, y=y)], "circle", fill="white", stroke=INK)
    words = [dict(x=(left + 33) * pixel, y=y, text=text) for text, left in places.items()]
    canvas.write("key", words, align="left")


NODES = {
    "drug before": (60, 180, "Drug\nlast month"),
    "kidney": (280, 180, "Kidney\nfunction"),
    "drug now": (280, 315, "Drug\nthis month"),
    "dialysis": (580, 180, "Dialysis"),
    "unmeasured": (430, 55, "Unmeasured\ncause"),
}
"""The place and the label of each variable in the causal diagram."""
ARROWS = [
    ("drug before", "kidney"),
    ("drug before", "drug now"),
    ("kidney", "drug now"),
    ("kidney", "dialysis"),
    ("unmeasured", "kidney"),
    ("unmeasured", "dialysis"),
]
BENEFIT = ("drug before", "kidney", "dialysis")
CONFOUNDING = ("drug now", "kidney", "dialysis")
COLLIDING = ("drug before", "kidney", "unmeasured", "dialysis")
_ROUTES = {
    CONFOUNDING: [(312, 282), (312, 240), (316, 220), (350, 218), (470, 218), (522, 218), (540, 213)],
    COLLIDING: [
        (95, 146),
        (120, 136),
        (240, 136),
        (275, 136),
        (310, 100),
        (366, 4),
        (494, 4),
        (546, 84),
        (590, 147),
    ],
}
"""The points that steer the dashed line beside a path."""
_HALF = np.array([56.0, 27.0])
"""Half the width and the height of a variable's frame."""


def feedback(analysis: Literal["crude", "adjusted", "weighted"]) -> Any:
    """The causal diagram of treatment and kidney function, with the paths that an analysis leaves open."""
    title, subtitle, spurious, note = {
        "crude": (
            "Leave kidney function out, and it confounds",
            "The drug's benefit comes through, mixed with the reasons for giving it.",
            CONFOUNDING,
            dict(x=340, y=246, text="Confounding: the sick\nare treated sooner"),
        ),
        "adjusted": (
            "Adjust for kidney function, and a false path opens",
            "Holding it fixed blocks the confounding, but it blocks the benefit too.",
            COLLIDING,
            dict(x=50, y=88, text="Opened by adjusting: a link\nwhere there may be no effect"),
        ),
        "weighted": (
            "Weight, and only the confounding goes",
            "In the weighted cohort, kidney function no longer decides who is treated.",
            (),
            dict(x=302, y=247, text="Cut by the weights"),
        ),
    }[analysis]
    held, cut = ["kidney"] * (analysis == "adjusted"), [("kidney", "drug now")] * (analysis == "weighted")
    canvas = _Canvas(640, 345)
    ribbon = [dict(node=name, x=NODES[name][0], y=NODES[name][1]) for name in BENEFIT if not held]
    canvas.add("causal", "line", ribbon, color=BLUE, strokeWidth=24, opacity=0.22)
    route = [
        dict(x=x, y=y, order=order, path=spurious) for order, (x, y) in enumerate(_ROUTES.get(spurious, []))
    ]
    canvas.add("spurious", "line", route, color=RED, strokeWidth=4, strokeDash=[10, 6], interpolate="basis")

    arrows, gone = [_arrow(*ends) for ends in ARROWS if ends not in cut], [_arrow(*ends) for ends in cut]
    canvas.add("arrows", "rule", arrows, color=INK, strokeWidth=2)
    heads = [dict(x=each["x2"], y=each["y2"], angle=each["heading"]) for each in arrows]
    canvas.symbols("heads", heads, "M0,-1L0.75,1L-0.75,1Z", size=190)
    canvas.add("cut", "rule", gone, color=GREY, strokeWidth=2, strokeDash=[2, 4])
    middles = [dict(x=each["x"], y=(each["y"] + each["y2"]) / 2 + 3) for each in gone]
    canvas.symbols("cuts", middles, CROSS, stroke=RED, size=330, strokeWidth=4)

    frames = {
        name: dict(node=name, x=x - _HALF[0], x2=x + _HALF[0], y=y - _HALF[1], y2=y + _HALF[1])
        for name, (x, y, _) in NODES.items()
    }
    pill = dict(fill="white", stroke=GREY, strokeWidth=1.5, cornerRadius=24)
    canvas.add(
        "held fixed", "rect", [frames.pop(name) for name in held], fill="white", stroke=INK, strokeWidth=5
    )
    canvas.add("unmeasured frame", "rect", [frames.pop("unmeasured")], **pill, strokeDash=[4, 4])
    canvas.add("frames", "rect", list(frames.values()), **pill)
    labels = {name: dict(x=x, y=y - 9 * text.count("\n"), text=text) for name, (x, y, text) in NODES.items()}
    canvas.write("unmeasured", [labels.pop("unmeasured")], fontSize=16, fontStyle="italic", color=GREY)
    canvas.write("nodes", list(labels.values()), fontSize=16, fontWeight="bold")
    remark = dict(fontSize=16, fontWeight="bold", align="left")
    canvas.write("bias", [note], **remark, color=RED)
    if held:
        canvas.write("benefit", [dict(x=300, y=230, text="Held fixed: no benefit gets through")], **remark)
    else:
        canvas.write("benefit", [dict(x=100, y=138, text="The drug's benefit")], **remark, color=BLUE)
    return canvas.chart(title, subtitle, f"A causal diagram. {title}. {subtitle}")


def _arrow(tail: str, head: str) -> Row:
    """The line from one variable's frame to another's, and its compass heading."""
    start, end = (np.array(NODES[name][:2], float) for name in (tail, head))
    along = (end - start) / np.linalg.norm(end - start)
    margin = along * np.min(_HALF / np.maximum(np.abs(along), 1e-9))
    (x, y), (x2, y2) = (start + margin).tolist(), (end - margin - 11 * along).tolist()
    heading = float(np.degrees(np.arctan2(along[0], -along[1])) % 360)
    return dict(tail=tail, head=head, x=x, y=y, x2=x2, y2=y2, heading=heading)


_THICKNESS = 10
"""Half the height of a bar of weight 1."""


def cloning(result: tz.Result, person: int) -> Any:
    """One person's two clones among everyone else's, in a cohort of a few people.

    A censored clone's weight is drawn as passing to the clones whose weight rises in that interval.
    """
    protocol, clones = result.protocol, result.clones()
    names, follow_up = [each.name for each in protocol.strategies], protocol.trial.follow_up
    others = [each for each in clones["id"].unique().sort() if each != person]
    if len(names) != 2 or person not in clones["id"] or len(others) > 5:
        raise tz.InputError("This picture needs two strategies, and one person among six at most.")
    lanes = [(names[0], each) for each in [*others[::-1], person]]
    lanes += [(names[1], each) for each in [person, *others]]
    ys = [60 + 54 * place + 40 * (name == names[1]) for place, (name, _) in enumerate(lanes)]
    places = pl.DataFrame(lanes, ["strategy", "id"], orient="row").with_columns(lane=pl.Series(ys))
    cells = clones.join(places, on=["strategy", "id"]).sort("lane", "followup")
    cells = cells.with_columns(
        before=pl.col("weight").shift(fill_value=1).over("lane"),
        color=pl.col("strategy").replace_strict(dict(zip(names, (BLUE, RED), strict=True))),
    )
    pixel = follow_up / 480
    time = alt.X("x:Q", scale=alt.Scale(domain=[-240 * pixel, follow_up], nice=False), axis=None)
    canvas, own = _Canvas(720, ys[-1] + 16, time), places.filter(id=person)["lane"].to_list()

    stripes = [dict(x=-92 * pixel, x2=follow_up + 62 * pixel, y=y - 24, y2=y + 24) for y in own]
    canvas.add("own lanes", "rect", stripes, color="#F0F0F0", cornerRadius=8)
    _fork(canvas, person, own, pixel)
    labels = places.select("id", x=-8 * pixel, y="lane", text=pl.format("Clone of {}", "id"))
    canvas.write("own names", labels.filter(id=person), align="right", fontWeight="bold")
    canvas.write("names", labels.filter(pl.col("id") != person), align="right", color=GREY)
    periods = [dict(x=k + 0.5, y=4, text=f"{protocol.unit.capitalize()} {k}") for k in range(follow_up)]
    canvas.write("periods", periods, fontWeight="bold", color=GREY)
    headings = [
        dict(x=-84 * pixel, y=y, text=f"Strategy “{name}”", color=color)
        for name, color, y in zip(names, (BLUE, RED), (ys[0] - 28, own[1] - 38), strict=True)
    ]
    canvas.write("strategies", headings, align="left", fontWeight="bold", fontSize=16)
    _bars(canvas, cells.drop_nulls("weight"), list(protocol.events), pixel)
    _transfers(
        canvas, cells.filter(status="deviated"), cells.filter(pl.col("weight") > pl.col("before")), pixel
    )
    return canvas.chart(
        "One person, two clones: a censored clone hands on its weight",
        "The thicker the bar, the more people that clone stands for.",
        f"Person {person} splits into one clone for each strategy. Where a clone is censored, an arrow takes "
        "its weight to the clone that stays, whose bar grows thicker.",
    )


def _fork(canvas: _Canvas, person: int, lanes: list[int], pixel: float) -> None:
    """The person, and an arrow to each of their clones."""
    middle = sum(lanes) / 2
    bends = [
        dict(x=across * pixel, y=middle + (lane - middle) * up, detail=lane, order=order)
        for lane in lanes
        for order, (across, up) in enumerate([(-160, 0), (-132, 0), (-132, 1), (-104, 1)])
    ]
    canvas.add("fork", "line", bends, color=INK, strokeWidth=2.5, interpolate="basis")
    canvas.symbols("fork heads", [dict(x=-102 * pixel, y=lane) for lane in lanes], "triangle-right")
    who = [dict(x=-198 * pixel, y=middle, text=f"Person {person}")]
    canvas.add("person", "circle", [dict(x=-198 * pixel, y=middle)], color=INK, size=6700, opacity=1)
    canvas.write("who", who, color="white", fontSize=15, fontWeight="bold")


def _number(value: pl.Expr) -> pl.Expr:
    return value.round(1).cast(pl.String).str.strip_suffix(".0")


def _bars(canvas: _Canvas, cells: pl.DataFrame, events: list[str], pixel: float) -> None:
    """A bar for each interval at risk, as thick as its weight, and a cross at an event."""
    k, lane, half = pl.col("followup"), pl.col("lane"), _THICKNESS * pl.col("weight")
    keys, is_treated = ("strategy", "id", "followup"), pl.col("treated") == 1
    bar = dict(x=k + 2 * pixel, x2=k + 1 - 2 * pixel, y=lane - half, y2=lane + half)
    canvas.add("untreated", "rect", cells.filter(~is_treated).select(*keys, "color", **bar), opacity=0.25)
    canvas.add("treated", "rect", cells.filter(is_treated).select(*keys, "color", **bar))
    words = pl.format(
        "{}weight {}",
        pl.when(is_treated).then(pl.lit("treated, ")).otherwise(pl.lit("")),
        _number(pl.col("weight")),
    )
    label = dict(x=k + 0.5, y=lane, text=words)
    canvas.write("weights", cells.filter(~is_treated).select(*keys, **label))
    canvas.write(
        "treated weights",
        cells.filter(is_treated).select(*keys, **label),
        color="white",
        fontSize=13,
        fontWeight="bold",
    )
    ends = cells.filter(pl.col("status").is_in(events)).select(*keys, x=bar["x2"], y=lane, text="status")
    canvas.symbols("events", ends.drop("text"), CROSS, size=170)
    canvas.write("event names", ends, align="left", dx=13)


def _transfers(canvas: _Canvas, censored: pl.DataFrame, gaining: pl.DataFrame, pixel: float) -> None:
    """A stop where a clone is censored, and from it an arrow to each clone that gains some of its weight."""
    keys, k, lane = ["strategy", "followup"], pl.col("followup"), pl.col("lane")
    stops = censored.select(*keys, "id", x=k + 2 * pixel, y=lane - 14, y2=lane + 14)
    canvas.add("censored", "rule", stops, color=INK, strokeWidth=4)
    why = (
        pl.when(treated=1)
        .then(pl.lit("censored for starting"))
        .otherwise(pl.lit("censored for not starting"))
    )
    canvas.write(
        "reasons", censored.select(x=k + 76 * pixel, y=lane, text=why), align="left", fontStyle="italic"
    )
    givers = censored.select(
        *keys, giver="id", tail=lane, share=pl.col("before") / pl.sum("before").over(keys)
    )
    down = (lane - pl.col("tail")).sign()
    moves = givers.join(gaining, on=keys).select(
        *(*keys, "giver", "id", "tail"),
        amount=(pl.col("weight") - pl.col("before")) * pl.col("share"),
        x=k + 32 * pixel,
        y=lane - down * (_THICKNESS * pl.col("weight") + 6),
        angle=90 + 90 * down,
    )
    curves = [
        dict(x=x, y=y, detail=number, order=order)
        for number, move in enumerate(moves.iter_rows(named=True))
        for order, (x, y) in enumerate(
            [(move["followup"] + 4 * pixel, move["tail"]), (move["x"], move["tail"]), (move["x"], move["y"])]
        )
    ]
    canvas.add("passing", "line", curves, color=INK, strokeWidth=2.5, interpolate="basis")
    canvas.symbols("passed", moves, "triangle-up")
    gains = moves.select(
        "x", y=(pl.col("y") + pl.col("tail")) / 2, text=pl.format("+{}", _number(pl.col("amount")))
    )
    canvas.write("gains", gains, align="left", dx=8, fontWeight="bold", fontSize=15)
