"""Published analyses of real data: NHEFS, and the prostate cancer trial of Byar and Green."""

from pathlib import Path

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
