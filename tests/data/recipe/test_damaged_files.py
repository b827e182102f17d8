"""However a file is damaged, it gives rows or problems, and no other error.

Set TIMEZERO_FUZZ to a number of files for a longer run.
"""

import os
import random

import pytest

from registers import register, saved_in_german
from sketches import guessed, tried
from timezero import InputError
from timezero.data.reading.reader import read_bytes
from timezero.data.recipe import understanding
from timezero.data.recipe.starting import starting_protocol
from timezero.engine.run.problems import find_problems

FILES = int(os.environ.get("TIMEZERO_FUZZ", 30))
SAMPLES = [
    saved_in_german(register(6)),
    b"id;start;stop;event;treated;x\n1;0;5;0;0;1,5\n1;5;9;1;1;2,5\n2;0;4;0;0;3,5\n2;4;30;0;0;\n",
    b"id;month;treated;lost;event;x\n1;0;0;0;0;1\n1;1;1;0;1;2\n2;0;0;0;0;3\n2;1;0;1;0;\n",
]
CELLS = b'|0|1|2|-1|0,5|1e308|inf|NA|yes|x|"|;|\n|\xff|31.12.9999|01/02/2020|99999999999999999999|time'.split(
    b"|"
)


@pytest.mark.filterwarnings("ignore::timezero.prepare.DataWarning")
def test_damaged_files():
    chance, built = random.Random(1), 0
    for _ in range(FILES):
        lines = [line.split(b";") for line in chance.choice(SAMPLES).splitlines()]
        for _ in range(chance.randint(1, 3)):
            column, cell = chance.randrange(len(lines[0])), chance.choice(CELLS)
            for line in lines[1:] if chance.random() < 0.3 else [chance.choice(lines)]:
                line[column] = cell
        content = b"\n".join(map(b";".join, lines))
        try:
            table = read_bytes(content, "damaged.csv")
        except InputError:
            continue
        made = tried(guessed(table), table)
        assert (made.built is None) == bool(made.problems), content
        if made.built is not None:
            built += not find_problems(made.built.rows, starting_protocol(made.sketch, made.built.rows))
            assert understanding.understood(made)[-1].what == "Person-time"
            list(understanding.doubts(made, {}))
    assert built > FILES / 20
