"""Which widgets belong to a piece of a panel, so that they can be closed with it.

ipywidgets keeps every widget until it is closed, and closing a box leaves its children open.
"""

import gc
from collections.abc import Iterable
from functools import cache, partial
from types import CellType, FunctionType, MethodType
from typing import Any

import ipywidgets as w

_CALLABLES = (w.CallbackDispatcher, partial, MethodType, CellType, type(cache(len)))
_CARRIERS = (w.Widget, dict, list, tuple, set, *_CALLABLES)


def reach(owners: Iterable[object], *, short_of: object = None) -> dict[int, Any]:
    """All that `owners` lead to, by `id`, without passing through `short_of`.

    The way leads through containers, closures and this package's objects, so it finds a widget that waits
    out of sight as well as a child. One marked `is_shared` belongs to the whole kernel, and is left out.
    """
    found, waiting = dict[int, Any](), list(owners)
    while waiting:
        each = waiting.pop()
        if id(each) in found or each is short_of or getattr(type(each), "is_shared", False):
            continue
        found[id(each)], kind = each, type(each)
        if isinstance(each, FunctionType):  # Not its globals.
            waiting += [each.__closure__, each.__defaults__]
        elif issubclass(kind, _CARRIERS) or str(kind.__module__).startswith("timezero_widgets"):
            waiting += filter(gc.is_tracked, gc.get_referents(each))
    return found


def widgets_of(owners: Iterable[object], *, short_of: object = None) -> dict[int, w.Widget]:
    """The open widgets within `reach`."""
    found = reach(owners, short_of=short_of).items()
    return {key: each for key, each in found if isinstance(each, w.Widget) and each.comm is not None}


def close_unused(dropped: Iterable[object], kept: Iterable[object]) -> None:
    """Close the widgets of `dropped` that none of `kept` leads to."""
    needed = widgets_of(kept)
    for key, widget in widgets_of(dropped).items():
        if key not in needed:
            w.Widget.close(widget)
