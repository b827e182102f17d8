"""Building the rows by a recipe, on the command line."""

from argparse import ArgumentParser, Namespace
from typing import Any

import timezero
from timezero.base.errors import InputError, listing
from timezero.cli.reading import reading_flags
from timezero.data.reading.notices import DataWarning, collecting
from timezero.data.reading.options import as_pairs


def add_recipe_arguments(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("building the rows", 'DATA is the table that a recipe calls "data".')
    group.add_argument("--recipe", metavar="FILE.toml", help="the steps from the tables to the rows")
    further = "the file of a further table of the recipe; may be repeated"
    group.add_argument(
        "--with", dest="tables", action="append", default=[], metavar="NAME=FILE", help=further
    )


def build_arguments(
    arguments: Namespace, protocol: "timezero.Protocol"
) -> tuple[Any, list[DataWarning]] | None:
    """What the recipe builds, and the warnings on the way. None if there is no recipe."""
    if not arguments.recipe:
        if arguments.tables:
            raise InputError("--with names the tables of a recipe. Give that with --recipe.")
        return None
    from timezero.data.recipe.document import Recipe
    from timezero.data.recipe.running import FIRST

    if flags := reading_flags(arguments):
        raise InputError(
            f"A recipe says how its files are read. Move {listing(flags)} to its [tables.{FIRST}]."
        )
    if arguments.imputed_by:
        raise InputError("--imputed-by takes rows that are built already. Leave out --recipe.")
    recipe, files = Recipe.load(arguments.recipe), as_pairs(arguments.tables, "--with NAME=FILE")
    if FIRST in files or len(files) < len(arguments.tables):
        raise InputError(f"--with gives a table twice. Name each once; '{FIRST}' is DATA.")
    if absent := [f"--with {name}=FILE" for name in recipe._used[1:] if name not in files]:
        raise InputError(f"The recipe reads further tables. Add {listing(absent, 12)}.")
    if arguments.impute is not None:
        if recipe.imputation is not None:
            raise InputError("The recipe has its own [imputation]. Leave out --impute.")
        options = dict(copies=arguments.impute, auxiliary=arguments.auxiliary, seed=protocol.estimate.seed)
        recipe = recipe.change(imputation=options)
    with collecting() as notices:
        built = recipe.build({FIRST: arguments.data, **files})
    left = [f"{reason}: {excluded:,}" for _, reason, excluded, _ in built.flow.iter_rows() if excluded]
    summary = f"Of {built.origin.people or 0:,} people, the recipe left out these. {'; '.join(left)}."
    return built, [*[DataWarning(summary, "people_left_out")] * bool(left), *notices]
