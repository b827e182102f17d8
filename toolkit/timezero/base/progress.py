"""Progress reports from long work, which double as the points at which it can be cancelled."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, float | None], None]
"""Called with what is being done and, where known, the fraction finished. It cancels by raising."""

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_last: ContextVar[tuple[str, float | None]] = ContextVar("last", default=("Working", None))


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send this thread's reports to `listener`; `None` leaves things as they are."""
    token = _listener.set(listener or _listener.get())
    try:
        yield
    finally:
        _listener.reset(token)


def report(doing: str, done: float | None = None) -> None:
    if listener := _listener.get():
        _last.set((doing, done))
        listener(doing, done)


def again() -> None:
    """Repeat the last report, as one more chance to cancel."""
    report(*_last.get())


@contextmanager
def part(name: str, number: int, count: int) -> Iterator[None]:
    """Report the work inside under `name`, as part `number` (from 0) of `count` equal parts of the whole."""
    outer = _listener.get()

    def within(doing: str, done: float | None) -> None:
        assert outer is not None
        outer(f"{name}: {doing[:1].lower()}{doing[1:]}", (number + (done or 0)) / count)

    with listening(outer and within):
        report("Preparing")
        yield


@contextmanager
def quietly() -> Iterator[None]:
    """Inside one step of longer work: stay open to cancelling, without reporting the step's own stages."""
    outer, last = _listener.get(), _last.get()
    token = _listener.set(outer and (lambda *_: outer(*last)))
    try:
        yield
    finally:
        _listener.reset(token)
        _last.set(last)


@contextmanager
def bar() -> Iterator[None]:
    """Show a progress bar after a second, in a terminal or a notebook, unless someone is listening."""
    if _listener.get() or not (sys.stderr.isatty() or "ipykernel" in sys.modules):
        yield
        return
    from tqdm import tqdm

    layout = "{desc}: {percentage:3.0f}%|{bar:30}| {remaining} left"
    with tqdm(total=1.0, delay=1, leave=False, bar_format=layout) as shown:

        def update(doing: str, done: float | None) -> None:
            shown.desc = doing
            shown.update(0 if done is None else done - shown.n)

        with listening(update):
            yield
