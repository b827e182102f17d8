"""Which widgets belong to a piece of a panel, so that they can be closed with it.

ipywidgets keeps every widget until it is closed, and closing a box leaves its children open.
"""

import gc
from collections.abc import Iterable
from functools import cache, partial
from types import CellType, FunctionType, MethodType

import ipywidgets as w

_CARRIERS = (w.Widget, w.CallbackDispatcher, dict, list, tuple, set, partial, MethodType, CellType)
_CACHED = type(cache(len))


def widgets_of(owners: Iterable[object], *, short_of: object = None) -> dict[int, w.Widget]:
    """The open widgets that `owners` lead to, by `id`, without passing through `short_of`.

    The way leads through containers, closures and this package's objects, so it finds a widget that waits
    out of sight as well as a child. One marked `is_shared` belongs to the whole kernel, and is left out.
    """
    found, seen, waiting = {}, {id(short_of): short_of}, list(owners)
    while waiting:
        each = waiting.pop()
        if id(each) in seen:
            continue
        seen[id(each)], kind = each, type(each)
        if isinstance(each, w.Widget):
            if getattr(each, "is_shared", False):
                continue
            if each.comm is not None:
                found[id(each)] = each
        if kind is FunctionType:  # Not its globals.
            waiting += [each.__closure__, each.__defaults__]  # type: ignore[attr-defined]
        elif isinstance(each, (*_CARRIERS, _CACHED)) or str(kind.__module__).startswith(__package__):
            waiting += filter(gc.is_tracked, gc.get_referents(each))
    return found


def close_unused(dropped: Iterable[object], kept: Iterable[object]) -> None:
    """Close the widgets of `dropped` that none of `kept` leads to."""
    needed = widgets_of(kept)
    for key, widget in widgets_of(dropped).items():
        if key not in needed:
            w.Widget.close(widget)
