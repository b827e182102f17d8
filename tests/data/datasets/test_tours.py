"""What the examples say of themselves is true."""

from functools import cache
from typing import NamedTuple

import polars as pl
import pytest

import timezero as tz
from timezero.data.datasets.tours import TOURS
from timezero.protocol.choices import unweighted

kidney, two_drugs, nhefs, stanford, bone_marrow = tz.datasets.EXAMPLES.values()
WORLDS = {kidney: tz.simulate.Kidney(), two_drugs: tz.simulate.TwoDrugs()}


class Seen(NamedTuple):
    result: tz.Result
    difference: float
    lower: float
    upper: float

    @property
    def width(self):
        return self.upper - self.lower

    @property
    def risks(self):
        return at_end(self.result.risks, self.result.protocol)["risk"]

    @property
    def heaviest(self):
        return self.result.weights["max"].max()

    def curve(self, place):
        protocol = self.result.protocol
        return self.result.risks.filter(event=protocol.outcome, strategy=protocol.strategies[place].name)[
            "risk"
        ]

    @property
    def imbalance(self):
        return " ".join(self.result.warnings.filter(code="imbalance")["message"])


def at_end(table, protocol):
    return table.filter(event=protocol.outcome, horizon=protocol.trial.follow_up)


@cache
def opened(load):
    example = load()
    return tz.Emulator(example.data), example.protocol


def seen(load, protocol):
    result = opened(load)[0].emulate(protocol)
    contrast = at_end(result.contrasts, protocol).filter(measure="difference")
    return Seen(result, *contrast["estimate", "lower", "upper"].row(0))


def tour(load):
    """The example as it opens, without weights, and after each thing to try."""
    own = opened(load)[1]
    tried = [own.change(each.changes(own)) for each in TOURS[load].experiments]
    return [seen(load, protocol) for protocol in (own, unweighted(own), *tried)]


def truth(load, shown):
    protocol = shown.result.protocol
    return at_end(WORLDS[load].truth(protocol, people=20_000), protocol)["risk"]


def first_rows(load):
    emulator, protocol = opened(load)
    return emulator.data.group_by(protocol.columns.id).first()


def test_each_example_has_three_or_four_things_to_try():
    assert [len(TOURS[load].experiments) in (3, 4) for load in tz.datasets.EXAMPLES.values()] == [True] * 5


def test_kidney():
    own, naive, without_egfr, truncated, censored, late = tour(kidney)
    true = truth(kidney, own)
    by_start = first_rows(kidney).group_by("sglt2i").agg(pl.mean("egfr")).sort("sglt2i")["egfr"]
    assert by_start[1] < by_start[0] and naive.difference > 0
    assert (own.risks - true).abs().max() < 0.015 and own.upper < 0
    assert own.difference / 2 < without_egfr.difference and without_egfr.lower > true.diff()[1]
    assert "'egfr'" in without_egfr.imbalance and not own.imbalance
    assert truncated.width < own.width and true.diff()[1] < truncated.difference < naive.difference
    assert truncated.difference > own.difference + 0.02
    assert (censored.risks > own.risks).all() and (truth(kidney, censored) > true).all()
    assert (
        own.difference < late.difference < 0 and late.width > own.width and late.heaviest > 3 * own.heaviest
    )


def test_two_drugs():
    own, naive, without_sbp, intended, overlap = tour(two_drugs)
    true = truth(two_drugs, own)
    pressures = dict(first_rows(two_drugs).group_by("drug").agg(pl.mean("sbp")).rows())
    assert pressures["newer"] > pressures["older"] and true.diff()[1] / 2 < naive.difference < 0
    assert (own.risks - true).abs().max() < 0.01
    assert own.difference + 0.01 < without_sbp.difference < naive.difference
    assert "'sbp'" in without_sbp.imbalance
    assert own.difference < intended.difference < 0
    assert true.diff()[1] < truth(two_drugs, intended).diff()[1] < 0
    assert abs(overlap.difference - own.difference) < 0.005
    assert own.heaviest > 12 and round(overlap.heaviest) == 2


def test_nhefs():
    own, naive, without_age, without_both, truncated, unsmoothed = tour(nhefs)
    ages = dict(first_rows(nhefs).group_by("qsmk").agg(pl.mean("age")).rows())
    assert ages[1] > ages[0] and naive.difference > 0.05 and abs(own.difference) < 0.005
    assert 0 < without_age.difference < naive.difference / 2 < without_both.difference
    assert without_both.imbalance
    assert round(100 * (truncated.difference - own.difference)) == 1 and truncated.lower < 0 < truncated.upper
    assert unsmoothed.curve(1).diff().diff().std() > 10 * own.curve(1).diff().diff().std()
    assert unsmoothed.difference == pytest.approx(own.difference, abs=0.002)


def test_stanford():
    own, naive, longer, even, truncated = tour(stanford)
    assert abs(naive.difference) < 0.01 and own.lower < -0.1 and own.upper > 0.1
    assert own.difference / 2 < longer.difference < 0 < longer.upper
    assert longer.difference - own.difference < longer.width / 4
    assert even.result.weights["max"][1] < own.result.weights["max"][1] and even.width < own.width
    assert truncated.heaviest / own.heaviest == pytest.approx(0.5, abs=0.05)
    assert truncated.width == pytest.approx(own.width, abs=0.02)


def test_bone_marrow():
    own, naive, death, either, censored = tour(bone_marrow)
    assert own.difference < 0 and naive.difference < 0
    assert death.difference > 0 and either.difference > 0
    assert (censored.risks > own.risks).all()
