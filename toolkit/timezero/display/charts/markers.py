"""A shape to go with each colour, so that a chart reads in grey, and to those who see colours otherwise.

Dashes already tell estimates from unweighted, true and pinned curves, so strategies get markers.
"""

from collections.abc import Sequence
from typing import Any

import altair as alt

_CORNERS = (
    ((0, -1.15), (1.15, 0.85), (-1.15, 0.85)),
    ((-0.85, -0.85), (0.85, -0.85), (0.85, 0.85), (-0.85, 0.85)),
    ((0, -1.25), (1.1, 0), (0, 1.25), (-1.1, 0)),
    ((0, 1.15), (1.15, -0.85), (-1.15, -0.85)),
    ((0, -1.3), (0.35, -0.35), (1.3, 0), (0.35, 0.35), (0, 1.3), (-0.35, 0.35), (-1.3, 0), (-0.35, -0.35)),
    ((-1, -1), (1, 1), (1, -1), (-1, 1)),
    ((1.15, 0), (-0.85, 1.15), (-0.85, -1.15)),
)
"""Of the shapes that follow the circle."""
_ALONG_A_LINE, _SIZE = 6, 50
_COUNTS: dict[str, Any] = {"from_end": "row_number", "corners": "count"}


def shape(place: int) -> str:
    """The marker for the colour at this place: a circle, or the SVG path of a polygon."""
    turn = place % (len(_CORNERS) + 1)
    return "M" + "L".join(f"{x},{y}" for x, y in _CORNERS[turn - 1]) + "Z" if turn else "circle"


def with_markers(layers: Sequence[alt.Chart]) -> list[alt.Chart]:
    """The layers, with a shape for coloured points and markers along coloured lines. The legend shows them.

    A chart with neither, such as one of box plots, gets its markers on its level rules. One whose colours
    have no legend names them in some other way, and is left alone.
    """
    colours = [_colour(layer) for layer in layers]
    keyed = {each["shorthand"] for each in colours if _given(each, "legend") is not None}
    kinds = [
        _kind(layer) if each is not None and each["shorthand"] in keyed else None
        for layer, each in zip(layers, colours, strict=True)
    ]
    carriers = {"line", "point"} if {"line", "point"} & set(kinds) else {"level"}
    marked: list[alt.Chart] = []
    for layer, kind in zip(layers, kinds, strict=True):
        if kind not in carriers:
            marked.append(layer)
        else:
            marked += [_shaped(layer)] if kind == "point" else [layer, _along(layer, kind == "level")]
    return [_keyed(layer) for layer in marked] if carriers & set(kinds) else marked


def _given(part: Any, name: str) -> Any:
    value = part._get(name) if isinstance(part, alt.SchemaBase) else alt.Undefined
    return None if value is alt.Undefined else value


def _colour(layer: alt.Chart) -> Any:
    """The layer's colour channel, if it tells two or more names apart."""
    channel = _given(layer.encoding, "color") or _given(layer.encoding, "stroke")
    return channel if len(_given(_given(channel, "scale"), "domain") or ()) > 1 else None


def _kind(layer: alt.Chart) -> str | None:
    mark, encoding = layer.mark, layer.encoding
    kind = _given(mark, "type")
    if kind == "rule":
        return "level" if _given(encoding, "x2") and _given(encoding, "y") else None
    is_faint = (opacity := _given(mark, "opacity")) is not None and opacity < 0.5
    kind = "point" if kind == "circle" else kind
    return kind if kind in ("line", "point") and not is_faint and not _given(encoding, "shape") else None


def _field(channel: Any) -> str:
    return str(channel if isinstance(channel, str) else channel["shorthand"]).rpartition(":")[0]


def _shapes(colour: Any, **more: Any) -> alt.Shape:
    names = colour["scale"]["domain"]
    scale = alt.Scale(domain=names, range=[shape(place) for place in range(len(names))])
    return alt.Shape(colour["shorthand"], scale=scale, legend=None, **more)


def _shaped(layer: alt.Chart) -> alt.Chart:
    """A point that has a shape of its own for some rows, such as an arrow at the edge, keeps it for those."""
    if layer.mark["type"] == "circle":
        options = {name: value for name, value in layer.mark.to_dict().items() if name != "type"}
        layer = layer.mark_point(filled=True, **options)
    own = _given(layer.mark, "shape")
    if own is None:
        return layer.encode(shape=_shapes(_colour(layer)))
    if isinstance(own, str):
        return layer
    condition = {"test": f"({own['expr']}) != 'circle'", "value": {"expr": own["expr"]}}
    return layer.encode(shape=_shapes(_colour(layer), condition=condition))


def _along(layer: alt.Chart, is_level: bool) -> alt.Chart:
    """Markers at even steps back from the end of each line, or in the middle of each level rule."""
    encoding, colour = layer.encoding, _colour(layer)
    x, points = encoding.x, layer.copy(deep=False)
    points.encoding = alt.FacetedEncoding()
    size: Any = _SIZE
    if is_level:
        points = points.transform_calculate(centre=f"(datum.{_field(x)} + datum.{_field(encoding.x2)}) / 2")
        x = x.copy()
        x["shorthand"] = "centre:Q"
    else:
        dash, order = _given(encoding, "strokeDash"), _given(encoding, "order") or x
        lines = list(dict.fromkeys([_field(colour), *([_field(dash)] if dash else [])]))
        if dash and dash["shorthand"] != colour["shorthand"]:  # Full-sized markers would hide the dashes.
            is_broken = f"(scale('strokeDash', datum.{_field(dash)}) || [1, 0])[1]"
            size = alt.ExprRef(f"{is_broken} ? {_SIZE / 2} : {_SIZE}")
        points = points.transform_window(
            window=[
                alt.WindowFieldDef(op=op, **dict[str, Any]({"as": name})) for name, op in _COUNTS.items()
            ],
            sort=[{"field": _field(order), "order": "descending"}],
            groupby=lines,
            frame=[None, None],
        ).transform_filter(
            f"(datum.from_end - 1) % max(1, round(datum.corners / {_ALONG_A_LINE})) == 0"
            " && datum.from_end < max(2, datum.corners)"
        )
    fill = alt.Color(colour["shorthand"], scale=colour["scale"])
    marks = points.mark_point(filled=True, opacity=1, size=size, aria=False)
    return marks.encode(x=x, y=encoding.y, color=colour if isinstance(colour, alt.Color) else fill).encode(
        shape=_shapes(colour)
    )


def _keyed(layer: alt.Chart) -> alt.Chart:
    """The layer with a legend whose symbols are of a size for markers."""
    if _given(colour := _colour(layer), "legend") is None:
        return layer
    colour = colour.copy()
    colour["legend"]["symbolSize"], colour["legend"]["symbolStrokeWidth"] = 75, 1
    return layer.encode(color=colour)
