import random

import polars as pl
import pytest

from timezero import InputError
from timezero.protocol import choices
from timezero.protocol.draft import Draft, with_columns, without_columns
from timezero.protocol.first import first_protocol
from timezero.protocol.proposals import propose, stabilising
from timezero.simulate import Kidney

KIDNEY = Kidney().protocol
CHOICES = {
    "estimate.method": ["ccw", "msm", "gformula", "tmle"],
    "estimate.effect": ["total", "controlled_direct", "composite", "separable"],
    "estimate.hazards": ["cause_specific", "subdistribution"],
    "estimate.baseline": ["weights", "regression"],
    "estimate.modifier": [None, "diabetes"],
    "estimate.standardize": [None, "female = 1"],
    "trial.design": ["single", "sequential"],
}


def after(*edits, protocol=KIDNEY):
    displaced, notes = {}, []
    for edit in edits:
        draft, notes, displaced = propose(Draft(protocol), edit, displaced)
        protocol = draft.protocol()
    return protocol, " ".join(notes)


@pytest.mark.parametrize("seed", range(10))
def test_any_run_of_choices_gives_a_valid_protocol_that_holds_the_last(seed):
    rng = random.Random(seed)
    edits = [{(key := rng.choice(list(CHOICES))): rng.choice(CHOICES[key])} for _ in range(25)]
    protocol, _ = after(*edits)
    ((key, value),) = edits[-1].items()
    assert Draft(protocol)[key] == value


@pytest.mark.parametrize(("key", "value"), [(k, v) for k, values in CHOICES.items() for v in values[1:]])
def test_going_back_restores_the_protocol(key, value):
    assert after({key: value}, {key: CHOICES[key][0]})[0] == KIDNEY


def test_what_is_changed_for_the_user_is_said():
    protocol, notes = after({"estimate.effect": "separable"})
    assert [strategy.rule for strategy in protocol.strategies] == ["never", "always"]
    assert "set aside" in notes
    bare = KIDNEY.change({"weights.competing": None})
    protocol, notes = after({"estimate.effect": "controlled_direct"}, protocol=bare)
    assert protocol.weights.competing.model in notes and "egfr" in notes


def test_a_proposal_that_the_user_edited_is_kept():
    edits = [{"estimate.method": "tmle"}, {"estimate.outcome_model": "age + sglt2i"}]
    assert after(*edits, {"estimate.method": "gformula"})[0].estimate.outcome_model == "age + sglt2i"


def test_stabilising_rescales_where_a_numerator_would_bias():
    assert stabilising(Draft(KIDNEY), True) == {"weights.rescale": True}
    static = KIDNEY.change({"strategies.1.window": [0, 0]})
    assert stabilising(Draft(static), True)["weights.treatment.numerator"] == "followup"


def test_tick_boxes_leave_other_terms_alone():
    assert with_columns("spline(age, 3)", ["age", "egfr"]) == "spline(age, 3) + egfr"
    assert without_columns("spline(age, 3) + egfr + age:egfr", ["egfr"]) == "spline(age, 3)"
    assert without_columns("age", ["age"]) == "1"


def test_truncation_mirrors_unless_set_apart():
    assert choices.truncated_at(Draft(KIDNEY), 99.9) == {"weights.truncate": [0.1, 99.9]}
    assert choices.truncated_at(Draft(KIDNEY, {"weights.truncate": [1, 99]}), 100) == {
        "weights.truncate": None
    }
    assert choices.truncated_at(Draft(KIDNEY, {"weights.truncate": [0, 99]}), 95) == {
        "weights.truncate": [0, 95]
    }


def test_intention_to_treat_constrains_time_zero_alone():
    protocol = KIDNEY.change({"strategies": choices.intention_to_treat(Draft(KIDNEY)["strategies"])})
    assert [(s.rule, s.last_constrained(36)) for s in protocol.strategies] == [("never", 0), ("always", 0)]


def test_a_first_protocol_says_what_it_guessed():
    data = pl.DataFrame({"ID": [1, 1, 2], "week": [0, 1, 0], "treated": [0, 1, 0], "event": [0, 2, 1]})
    protocol, guess = first_protocol(data)
    assert (protocol.columns.id, len(protocol.events)) == ("ID", 2) and "time is 'week'" in guess
    with pytest.raises(InputError, match="treatment"):
        first_protocol(data.drop("treated"))
