"""`Style`: the style sheets, and the script that gives every panel its keys, names and explanations."""

import json
from functools import cache
from pathlib import Path
from typing import Any

import anywidget

from timezero.for_panels import GLOSSARY
from timezero_widgets import lifetime

_STATIC = Path(__file__).parent / "static"


def _script() -> str:
    """One module, because a widget's script can import nothing without a network."""
    terms = [term._asdict() for topic in GLOSSARY.values() for term in topic]
    files = [(_STATIC / f"{name}.js").read_text("utf-8") for name in ("names", "terms", "keys", "style")]
    return "\n".join([f"const GLOSSARY = {json.dumps(terms)};", *files])


class Style(anywidget.AnyWidget):
    _esm = _script()
    _css = "".join(path.read_text("utf-8") for path in sorted(_STATIC.glob("*.css")))
    is_shared = True


@cache
def shared_style() -> Style:
    def received(_: object, message: dict[str, Any], __: object) -> None:
        lifetime.KEEPER.note_views(message["shown"])

    style = Style(_dom_classes=["tz-hidden"])
    style.on_msg(received)
    return style
