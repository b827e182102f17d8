"""Reading a study's files and building its rows in the background, again after each change."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from timezero import InputError, Protocol
from timezero.for_panels import FIRST, Sketch, changed, count, says, unused, with_edits, words
from timezero.prepare import Built, Recipe
from timezero_widgets.intake.making import make
from timezero_widgets.intake.upload import place_for
from timezero_widgets.memory.files import Made, Opened, Reopening, Source
from timezero_widgets.memory.jobs import BuildJob
from timezero_widgets.state import State
from timezero_widgets.worker import as_refusal

_OF_PEOPLE = r"people|persons?|patients?|cohort|population|participants?|subjects?|demog\w*|baseline|data"


class Intake:
    """Hands the state a study's rows as soon as they can be built. Until then its result is marked stale."""

    def __init__(self, state: State) -> None:
        self.state = state

    def open(self, *sources: Source) -> None:
        """Begin a study with these tables, and with a recipe if one of the files is TOML.

        A recipe alone is for the study that is open. A file that is opened again, as after a correction,
        keeps what was said about it.
        """
        recipes = [each for each in sources if each.name.lower().endswith(".toml")]
        tables = [each for each in sources if each not in recipes]
        try:
            recipe = Recipe.load(recipes[0].path) if recipes and recipes[0].path else None
        except InputError as error:
            self.state.refuse(InputError(f"{recipes[0].name}: {error}"))
            return
        opened = self._study_of(tables) or self._new(_first(tables).name if tables else recipes[0].name)
        if recipe is not None:
            tables = list({each.name: each for each in (*opened.sources.values(), *tables)}.values())
            opened.sketch, opened.is_guess, opened.editing = Sketch.of(recipe), False, None
            opened.sources, opened.recipe_file = {}, None
        self._place(opened, tables)

    def add(self, *sources: Source) -> None:
        """Give the open study further tables."""
        if (opened := self.state.opened) is None or any(s.name.lower().endswith(".toml") for s in sources):
            self.open(*sources)
        else:
            self._place(opened, sources)

    def give(self, table: str, source: Source) -> None:
        """Read a table from this file."""
        if opened := self.state.opened:
            opened.sources = {**opened.sources, table: source}
            self._start(opened)

    def remove(self, table: str) -> None:
        if opened := self.state.opened:
            opened.sources = {name: each for name, each in opened.sources.items() if name != table}
            opened.sketch = replace(opened.sketch, tables=_without(opened.sketch.tables, table))
            self._start(opened)

    def start_from(self, table: str) -> None:
        """Begin another study of the same files, whose steps start from this table."""
        if opened := self.state.opened:
            source = opened.sources[table]
            new = self.state.files.get(source.name) or self._new(source.name)
            new.sources = {FIRST: source, **_without(new.sources, FIRST)}
            self._place(new, [each for each in opened.sources.values() if each is not source])

    def read_again(self) -> None:
        if opened := self.state.opened:
            opened.sources = {name: replace(source) for name, source in opened.sources.items()}
            self._start(opened)

    def enter(self, table: str, option: str, value: Any) -> None:
        """Set an option of reading."""
        if opened := self.state.opened:
            tables = opened.sketch.tables
            options = changed(tables.get(table, {}), **{option: value})
            opened.sketch = replace(opened.sketch, tables={**tables, table: options})
            self._start(opened)

    def follow(self, sketch: Sketch, editing: int | None = None) -> None:
        """Build by another sketch. The open form stays with its step, or is that of the step `editing`."""
        with self.state._editing:
            if (opened := self.state.opened) is None:
                return
            old, index = opened.sketch, opened.editing
            if editing is None and index is not None:
                same = (n for n, step in enumerate(sketch.steps) if step is old.steps[index])
                otherwise = index if len(old.steps) == len(sketch.steps) else None
                editing = sketch.middle if index == old.middle else next(same, otherwise)
            opened.is_guess &= sketch.steps == old.steps
            opened.sketch, opened.editing = sketch, editing
            self._start(opened)

    def edit(self, index: int | None) -> None:
        """Open the form of one step, or of none."""
        if opened := self.state.opened:
            opened.editing = index
            self.state.refresh()

    def save_recipe(self) -> Path:
        """Write the recipe beside the notebook, over the file that it was last saved in or else a new one."""
        opened = self.state.opened
        if opened is None or not opened.is_built or (recipe := opened.made.attempt.recipe) is None:
            raise InputError("The recipe can be saved once it builds the rows.")
        stem = re.sub(r"[^\w-]+", "-", opened.name.partition(".")[0])
        path = opened.recipe_file or place_for(
            f"{stem}.recipe.toml", lambda there: there.read_bytes() == recipe.to_toml().encode()
        )
        recipe.save(path)
        opened.recipe_file = path
        return path

    def reopen(
        self,
        recipe: Recipe,
        files: Mapping[str, Path],
        protocol: Protocol,
        name: str,
        on_built: Callable[[Built], None] | None = None,
    ) -> None:
        """Fill the tab with a saved study, build it in the background, and load its rows under `protocol`.

        With `on_built` nothing is loaded. That is called instead, on the job's thread, after each build that
        gives rows, until `finish` loads them or `give_up` goes back. A file that is absent or cannot be read
        is a problem under Checks like any other, and the study goes on opening once it is put right.
        """
        sources = {table: Source(Path(path)) for table, path in files.items()}
        self._reopen(Sketch.of(recipe, protocol), sources, name, Reopening(protocol, on_built))

    def finish(self, note: str = "") -> None:
        """Load the rows that `reopen` has built, under the protocol that it was given."""
        opened = self.state.waiting
        if opened is None or opened.reopening is None or not opened.is_built or not opened.made.attempt.built:
            raise InputError("No saved study has its rows built and waiting. Open it again.")
        protocol, opened.reopening = opened.reopening.protocol, None
        self._hand_over(opened, protocol, note)

    def rework(self) -> None:
        """Open the rows in use under their own protocol, so that steps can be added to them."""
        state = self.state
        sketch, sources = Sketch.of(Recipe(), state.protocol), {FIRST: Source(frame=state.data)}
        note = "This is a copy. The list at the top leads back to the data as it was."
        reopening = Reopening(state.protocol, lambda _: self.finish(note))
        self._reopen(sketch, sources, f"{state.label}, reworked", reopening)

    def resume(self, opened: Opened | None = None) -> None:
        """Go on with a study, or with whatever was shown before an upload that came to nothing."""
        if opened := opened or self.state.waiting:
            self._start(opened)
        else:
            self.state.replace(self.state.protocol)

    def cancel(self) -> None:
        """Stop the build, and keep the changes that asked for it."""
        if opened := self.state.waiting:
            opened.job.cancel()
            self.state.refuse(
                InputError(f"Building {opened.name} was cancelled. Go on or go back, under Data.")
            )

    def give_up(self) -> None:
        """Go back to the data in use, and to the recipe that built it."""
        state = self.state
        with state._editing:
            if opened := state.waiting:
                self._leave(opened)
                if opened.loaded and opened is state.files.get(state.label):
                    opened.made, opened.sources = opened.loaded, opened.loaded.sources
                    opened.sketch = opened.made.attempt.sketch
                    opened.editing = opened.sketch.middle
            state.waiting = None
            state.replace(state.protocol)

    def wait(self) -> None:
        """Block until the build under way has ended."""
        while True:
            with self.state._editing:  # Held while rows are loaded.
                opened = self.state.waiting
            if opened is None or opened.job.worker.wait(0.1):
                return

    def _new(self, name: str) -> Opened:
        return Opened(name, BuildJob(self.state.show_status), {})

    def _leave(self, opened: Opened) -> None:
        """Stop its build. One in which nothing was read or said, as after a misspelt path, is forgotten."""
        opened.job.cancel()
        if opened.is_guess and not opened.readings and self.state.files.get(opened.name) is opened:
            del self.state.files[opened.name]

    def _study_of(self, tables: Sequence[Source]) -> Opened | None:
        """The study that these files belong to already."""
        opened = self.state.opened
        own = {source.name for source in opened.sources.values()} if opened else set()
        if opened and (FIRST not in opened.sources or all(source.name in own for source in tables)):
            return opened
        return self.state.files.get(_first(tables).name) if tables else None

    def _place(self, opened: Opened, sources: Sequence[Source]) -> None:
        """Give each file to the table that had one of its name, or that awaits it, or else to a new one."""
        sketch, placed = opened.sketch, dict(opened.sources)
        wanted = [*sketch.tables, *(step["table"] for step in sketch.steps if "table" in step)]
        had = {source.name: table for table, source in placed.items()}
        rest = []
        for source in sources:
            named = (
                name
                for name in wanted
                if name not in (FIRST, *placed) and says(source.name, re.escape(words(name)))
            )
            if table := had.get(source.name) or next(named, None):
                placed[table] = source
            else:
                rest.append(source)
        if rest and FIRST not in placed:
            placed = {FIRST: rest.pop(rest.index(_first(rest))), **placed}
        if len(rest) == 1 and len(awaited := set(wanted) - set(placed)) == 1:
            placed[awaited.pop()] = rest.pop()
        for source in rest:
            placed[unused(re.sub(r"\W+", "_", source.name.partition(".")[0]).lower(), [*placed, *wanted])] = (
                source
            )
        opened.sources = placed
        self._start(opened)

    def _reopen(self, sketch: Sketch, sources: Mapping[str, Source], name: str, how: Reopening) -> None:
        opened = replace(self._new(name), sources=sources, sketch=sketch, reopening=how)
        opened.is_guess, opened.is_settled = False, True
        opened.editing = 0 if len(sketch.steps) == 1 else None
        self._start(opened)

    def _start(self, opened: Opened) -> None:
        state = self.state
        with state._editing:
            if state.waiting and state.waiting is not opened:
                self._leave(state.waiting)
            state.waiting = opened
            state.files.setdefault(opened.name, opened)
            asked = opened.asked = object()
            sketch, sources, is_guess = opened.sketch, opened.sources, opened.is_guess

            def task() -> None:
                made = make(sketch, sources, opened.readings, is_guess)
                with state._editing:
                    is_latest = opened.asked is asked and opened.sketch is sketch
                    if is_latest and state.waiting is opened and not opened.job.worker.cancelled:
                        self._take(opened, made)

            opened.job.start(task)
            state.refuse(InputError(f"The rows of {opened.name} are being built."))

    def _take(self, opened: Opened, made: Made) -> None:
        if made.attempt.sketch is not opened.sketch:
            opened.editing = made.attempt.sketch.middle
        opened.made, opened.sketch, opened.readings = made, made.attempt.sketch, dict(made.readings)
        try:
            if (built := made.attempt.built) is None:
                problems = count(len(made.attempt.problems), "problem")
                raise InputError(f"{opened.name} cannot be analysed yet: {problems}, under Data.")
            if opened.reopening is None:
                self._hand_over(opened, *self._protocol_for(opened))
            elif opened.reopening.on_built is None:
                self.finish()
            else:
                self.state.refuse(InputError(f"The rows of {opened.name} are built, and are not in use yet."))
                opened.reopening.on_built(built)
        except Exception as error:
            self.state.refuse(as_refusal(error))

    def _protocol_for(self, opened: Opened) -> tuple[Protocol, str]:
        """The first protocol, or the analyst's own as far as it fits the new rows; and what to say."""
        state, name, proposed, loaded = self.state, opened.name, opened.made.proposed, opened.loaded
        earlier = state.in_use if state.label == name else state.left.get(name)
        if (
            earlier is None
            or loaded is None
            or (earlier["protocol"] == loaded.proposed and not opened.is_settled)
        ):
            assert proposed is not None
            return (
                proposed,
                "Check the roles. Nothing is adjusted for until you tick the confounders under Weights.",
            )
        note = "The rows were built again, and your changes to the protocol were kept."
        if proposed is None or loaded.proposed is None or _basis(loaded) == _basis(opened.made):
            return earlier["protocol"], note
        if _basis(loaded)[0] != _basis(opened.made)[0]:
            note += " Follow-up and grace periods count intervals, whose length has changed: check them."
        if protocol := with_edits(proposed, loaded.proposed, earlier["protocol"]):
            return protocol, note
        kept = f"{name}, as it was"
        state.left[kept] = {**earlier, "source": kept}
        return proposed, f"Your changes to the protocol do not fit the new roles. They are kept as '{kept}'."

    def _hand_over(self, opened: Opened, protocol: Protocol, note: str) -> None:
        state, before = self.state, (self.state.files.get(opened.name, opened), opened.loaded)
        state.files[opened.name], opened.loaded = opened, opened.made
        try:
            state.load(opened.made.attempt.built, protocol, source=opened.name, note=note)
        except InputError:
            state.files[opened.name], opened.loaded = before
            raise


def _basis(made: Made) -> tuple[Any, ...]:
    """All of a build that a protocol has to follow, with the length of an interval first."""
    protocol = made.proposed
    assert protocol is not None
    levels = [strategy.treatment for strategy in protocol.strategies]
    shape = (
        protocol.columns,
        list(protocol.events.items()),
        protocol.trial.eligible,
        protocol.trial.new_users,
        protocol.estimate.balance,
        list(protocol.weights.models),
    )
    return made.attempt.sketch.layout.get("interval"), levels, protocol.strategies[0].until, *shape


def _first(sources: Sequence[Source]) -> Source:
    """The table of people: that which is named like one, or else the smallest file."""

    def size(source: Source) -> int:
        return source.path.stat().st_size if source.path and source.path.is_file() else 0

    return min(sources, key=lambda source: (not says(source.name, _OF_PEOPLE), size(source)))


def _without(items: Mapping[str, Any], name: str) -> dict[str, Any]:
    return {key: value for key, value in items.items() if key != name}
