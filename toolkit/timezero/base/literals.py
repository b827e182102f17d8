"""Plain values as Python literals, for the code that timezero writes for its users."""

import json
from typing import Any

_WIDTH = 88


def spelt(value: Any, indent: int = 0, taken: int = 0) -> str:
    """A literal on one line if it fits beside `taken` other characters, or else one item a line."""
    if isinstance(value, dict):
        brackets, items = "{}", [(f"{spelt(key)}: ", item) for key, item in value.items()]
    elif isinstance(value, list):
        brackets, items = "[]", [("", item) for item in value]
    else:
        is_text = isinstance(value, str) and value.isprintable()
        return json.dumps(value, ensure_ascii=False) if is_text else repr(value)
    parts = [key + spelt(item, indent + 4, len(key) + 1) for key, item in items]
    line = ", ".join(parts)
    if "\n" in line or indent + taken + len(line) + 2 > _WIDTH:
        line = "".join(f"\n{' ' * (indent + 4)}{item}," for item in parts) + "\n" + " " * indent
    return brackets[0] + line + brackets[1]
