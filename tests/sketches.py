"""Guessing and following a sketch, as the Data tab does."""

from timezero.data.recipe.attempt import attempt
from timezero.data.recipe.guessing import guess_layout
from timezero.data.recipe.running import read_table
from timezero.data.recipe.sketch import Sketch


def guessed(table, **changes):
    return Sketch().with_layout(guess_layout(table) | changes, table)


def tried(sketch, data, **others):
    return attempt(sketch, {name: read_table(table, {}) for name, table in dict(data=data, **others).items()})
