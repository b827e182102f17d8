"""Published analyses of real data: NHEFS, the Stanford heart transplants and a prostate cancer trial."""

from pathlib import Path

import polars as pl
from page import markdown, number

import timezero as tz

PROSTATE = tz.Protocol(
    title="Oestrogen and prostate cancer death",
    columns=dict(id="id", time="month", treatment="des", lost="lost"),
    events=dict(prostate="cause = 1", other="cause = 2"),
    trial=dict(follow_up=60),
    strategies=[dict(name="placebo", rule="never", until=0), dict(name="DES", rule="always", until=0)],
    weights=dict(
        lost=dict(model="normal_act + age_group + hx + des", rows="month >= 51"),
        competing=dict(model="month + I(month**2) + normal_act + age_group + hx + low_hg + des"),
    ),
)


def nhefs() -> str:
    """Hernán and Robins, *Causal Inference: What If*, section 17.4."""
    example = tz.datasets.nhefs()
    risks = tz.emulate(example.data, example.protocol).risks
    rows = []
    for strategy, published in {"quit": "80.7", "keep smoking": "80.5"}.items():
        risk = risks.filter(strategy=strategy, horizon=120).row(0, named=True)
        survival, lower, upper = (number(1 - risk[name], 1, 100) for name in ("risk", "upper", "lower"))
        rows.append([strategy.capitalize(), f"{survival} ({lower} to {upper})", published])
    return markdown(["Strategy", "Survival at 120 months, % (95% interval)", "Published"], rows)


def stanford() -> str:
    """The weekly example, and the same people by half day, beside lifelines on the original times."""
    from lifelines import CoxTimeVaryingFitter
    from lifelines.datasets import load_stanford_heart_transplants

    spells = load_stanford_heart_transplants()
    fine = tz.prepare.from_start_stop(
        spells,
        id="id",
        start="start",
        stop="stop",
        events={"death": "event"},
        treatment="transplant",
        interval=0.5,
    ).select("id", "death", time=pl.int_range(pl.len()).over("id"), transplant="treated")
    weekly = tz.datasets.stanford().data.rename({"week": "time"})
    protocol = tz.Protocol(
        columns=dict(id="id", time="time", treatment="transplant"),
        events=dict(death="death"),
        trial=dict(follow_up=3600),
        strategies=[dict(name="never", rule="never"), dict(name="always", rule="always")],
        estimate=dict(method="msm", outcome_model="transplant"),
    )
    rows = []
    for name, ever in {"Ever, counted from acceptance": True, "From the operation": False}.items():
        exposure = pl.col("transplant").max().over("id") if ever else pl.col("transplant")
        ours = [tz.emulate(data.with_columns(exposure), protocol).cox for data in (fine, weekly)]
        original = pl.from_pandas(spells).select("id", "start", "stop", "event", exposure).to_pandas()
        theirs = CoxTimeVaryingFitter().fit(original, id_col="id", event_col="event").hazard_ratios_.item()
        rows.append([name, *(number(cox["hazard_ratio"].item()) for cox in ours), number(theirs)])
    return markdown(["Transplant", "By half day", "By week", "lifelines, original times"], rows)


def prostate(path: Path) -> str:
    """Young and others (Statistics in Medicine, 2020), Table 2."""
    emulator, rows = tz.Emulator(tz.read(path)), []
    for name, effect, event, published in [
        ("Total, on prostate cancer death", "total", "prostate", "0.78"),
        ("Total, on other deaths", "total", "other", "1.19"),
        ("Controlled direct, on prostate cancer death", "controlled_direct", "prostate", "0.98"),
    ]:
        contrasts = emulator.emulate(PROSTATE.change({"estimate.effect": effect})).contrasts
        ratio = contrasts.filter(event=event, horizon=60, measure="ratio").row(0, named=True)
        estimate, lower, upper = (number(ratio[column], 2) for column in ("estimate", "lower", "upper"))
        rows.append([name, f"{estimate} ({lower} to {upper})", published])
    return markdown(["Effect", "Risk ratio at 60 months (95% interval)", "Published"], rows)
