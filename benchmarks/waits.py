"""The longest waits in the workbench on the built-in examples, in CPU seconds.

It makes each single choice of method, design and time zeros, and then opens every sheet. A bootstrap is left
out, for it has to be asked for. Exits 1 if any wait is over ten seconds.

usage: python benchmarks/waits.py [--example WORD] [--choice WORD] [--sheet WORD] [--crossed] [--over SECONDS]
"""

import argparse
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise, product
from typing import Any, NamedTuple

import timezero as tz
from timezero.protocol import designs
from timezero.protocol.methods import METHODS
from timezero_widgets import Workbench

LONGEST = 10.0


class Wait(NamedTuple):
    seconds: float
    silence: float
    """The longest stretch without a report of progress, in which Cancel has no effect."""
    what: str


def timed(bench: Workbench, what: str, click: Callable[[], object]) -> Wait:
    """The CPU time of all threads from a click until all that is on screen has been drawn."""
    worker, marks = bench.state.worker, [time.process_time()]

    def listen(doing: str, done: float | None) -> None:
        marks.append(time.process_time())
        if "bootstrap" in doing.lower():
            worker.cancel()
        type(worker).listen(worker, doing, done)

    worker.listen = listen  # type: ignore[method-assign]
    click()
    worker.wait()
    marks.append(time.process_time())
    return Wait(marks[-1] - marks[0], max(b - a for a, b in pairwise(marks)), what)


def choices(bench: Workbench, crossed: bool) -> dict[str, list[Callable[[], dict[str, Any]]]]:
    """By name, the edits that lead from the example's own protocol to each analysis that its data allow."""
    state = bench.state

    def design(name: str) -> dict[str, Any]:
        return designs.changes_to(name, state.draft, state.look)

    trials: dict[str, list[Callable[[], dict[str, Any]]]] = {
        name: [partial(design, name)]
        for name in designs.DESIGNS
        if name != designs.design_of(state.draft)
        and not designs.obstacle(name, state.draft, state.facts.usage)
    }
    if not state.facts.is_decided_once:
        other = "single" if state.protocol.trial.design == "sequential" else "sequential"
        trials[other] = [lambda: {"trial.design": other}]
    methods: dict[str, list[Callable[[], dict[str, Any]]]] = {
        name: [partial(dict, {"estimate.method": name, "estimate.intervals": intervals})]
        for name, method in METHODS.items()
        if name != state.protocol.estimate.method
        for intervals in ["corrected" if method.uses_weights else "none"]
    }
    pairs = product(trials, methods) if crossed else ()
    return {"as opened": [], **methods, **trials, **{f"{a}, {b}": trials[a] + methods[b] for a, b in pairs}}


def sheets(bench: Workbench, wanted: str) -> Iterator[Wait]:
    """Open each tab, and each of its sheets whose label holds `wanted`."""
    for tab in bench._tabs:
        offered = [each.label for each in tab.sheets if each.when is None or each.when(bench.state.draft)]
        for label in (label for label in offered if wanted in label):

            def turn(tab: str = tab.label, label: str = label) -> None:
                bench._sheets[tab].turn_to(label)
                bench._steps.value = tab
                bench.state.refresh()

            yield timed(bench, f"{tab.label} / {label}", turn)


def waits(name: str, arguments: argparse.Namespace) -> Iterator[Wait]:
    """Each analysis has a workbench of its own, so that none gains by what another has cached."""

    def opened() -> Workbench:
        bench = Workbench(example.data, example.protocol)
        bench.state.worker.wait()
        return bench

    example = tz.datasets.EXAMPLES[name]()
    bench = opened()
    for choice in [each for each in choices(bench, arguments.crossed) if arguments.choice in each]:
        bench.close()
        bench = opened()
        state = bench.state
        found = [
            timed(bench, "the choice", lambda edit=edit, state=state: state.edit(edit()))  # type: ignore[misc]
            for edit in choices(bench, arguments.crossed)[choice]
        ]
        if state.error:
            print(f"{name}: {choice} is refused. {state.error}")
            continue
        for wait in (*found, *sheets(bench, arguments.sheet)):
            yield wait._replace(what=f"{name}: {choice}: {wait.what}")
    bench.close()


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    for option in ("example", "choice", "sheet"):
        parser.add_argument(f"--{option}", default="", help=f"only each {option} whose name holds this")
    parser.add_argument("--crossed", action="store_true", help="each method under each design too")
    parser.add_argument("--over", type=float, default=2.0, help="print the waits of over so many seconds")
    arguments, found = parser.parse_args(), []
    print("   wait  silence")
    for name in (name for name in tz.datasets.EXAMPLES if arguments.example in name):
        for wait in waits(name, arguments):
            found.append(wait)
            if wait.seconds > arguments.over:
                print(f"{wait.seconds:7.1f}  {wait.silence:7.1f}  {wait.what}", flush=True)
    slow, longest = sum(wait.seconds > LONGEST for wait in found), max(found)
    print(
        f"{len(found)} waits, {slow} over {LONGEST:.0f} s. Longest: {longest.seconds:.1f} s, {longest.what}"
    )
    return slow > 0


if __name__ == "__main__":
    sys.exit(main())
