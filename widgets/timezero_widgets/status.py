"""The line at the foot of a panel: why the result is stale, what was proposed, and the progress.

It also offers the bootstrap, which no other click starts.
"""

import ipywidgets as w

from timezero.for_panels import capital, duration
from timezero_widgets.gestures import Gestures
from timezero_widgets.memory.bootstraps import waiting_time
from timezero_widgets.parts import Part, button, mark, markup, show, tag
from timezero_widgets.shown import few_horizons, further_outcomes
from timezero_widgets.state import State

_INTERVALS = "estimate.intervals"


class StatusLine(Part):
    def __init__(self, state: State) -> None:
        self._message, self._doing = markup("tz-message"), markup("tz-doing")
        self._bar = w.FloatProgress(max=1)
        self._undo = button("Undo", state.revert, tip="Go back to the protocol of the result shown")
        self._resume = button("Resume", state.refresh)
        self._cancel = button("Cancel", self._stop)
        self._offer = button("", self._resample, "tz-offer", "Refit the analysis on resampled people")
        self._whole = button("", state.ask_for_whole_curves, "tz-offer", "Work out every horizon")
        buttons = [self._whole, self._offer, self._cancel, self._resume, self._undo]
        gestures = Gestures(lambda is_held: state.moves.hold(is_held))
        super().__init__(state, "tz-status", [self._message, self._doing, self._bar, *buttons, gestures])

    def _resample(self) -> None:
        self.state.moves.go_on()
        self.state.edit({_INTERVALS: "bootstrap"})

    def _stop(self) -> None:
        """Without its bootstrap the estimate stands, under the protocol that says so."""
        state = self.state
        if not state.awaits_intervals:
            state.worker.cancel()
            return
        abandoned = state.protocol
        state.moves.go_on()
        state.edit({_INTERVALS: "none"})
        past = state.minutes.history.past
        while past and past[-1] in (abandoned, state.protocol):  # Or Undo would start it again.
            past.pop()
        state.notes = ["The intervals were cancelled. The estimate stands."]
        state.refresh()

    def show_status(self) -> None:
        state, progress = self.state, self.state.worker.progress
        style, message = self._news()
        self._message.value = tag("span", message, style, tip=message)
        show(self._undo, state.is_stale and state.result and not state.waiting)
        show(self._resume, state.worker.cancelled and not progress and not state.error)
        for widget in (self._doing, self._bar, self._cancel):
            show(widget, progress)
        self._show_offer()
        if progress:
            doing, done = progress
            left = state.bootstraps.seconds(state.protocol) if state.awaits_intervals and done else None
            wait = f", {waiting_time(left * (1 - done))} left" if left and done else "…"
            self._doing.value = tag("span", "Stopping…" if state.worker.cancelled else capital(doing) + wait)
            self._bar.value = 1 if done is None else done
            mark(self._bar, "tz-unknown", done is None)

    def _show_offer(self) -> None:
        state, result = self.state, self.state.result
        protocol = state.protocol
        show(self._whole, few_horizons(result) and not state.worker.progress and not state.is_stale)
        self._whole.description = f"Whole curves ({waiting_time(state.whole_seconds)})"
        is_bare = protocol.estimate.intervals == "none" and result and result.protocol == protocol
        is_bare = is_bare and not few_horizons(result)
        seconds = state.bootstraps.seconds(protocol) if is_bare and not state.is_stale else None
        show(self._offer, seconds is not None)
        if seconds is not None:
            analyses = 1 + len(further_outcomes(protocol, state.options))
            self._offer.description = f"Add intervals ({waiting_time(seconds * analyses)})"

    def _news(self) -> tuple[str, str]:
        state = self.state
        if state.error:
            return "tz-bad", str(state.error)
        if state.worker.cancelled:
            return "tz-bad", "Cancelled. What is dimmed is out of date."
        if horizons := few_horizons(state.result):
            *earlier, last = horizons
            times = ", ".join([*map(str, earlier), duration(last, state.protocol.unit)])
            said = f"Read at {times} only, joined by straight lines, without intervals."
            return "tz-note", " ".join([said, *state.notes])
        return ("tz-note", " ".join(state.notes)) if state.notes else ("tz-source", self._about())

    def _about(self) -> str:
        return " · ".join(filter(None, [self.state.protocol.title, self.state.source]))
