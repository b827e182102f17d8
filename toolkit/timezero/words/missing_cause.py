"""A result with unknown causes in words and short tables, for a terminal, a notebook and the panel."""

import polars as pl

from timezero.engine.missing_cause.notices import lacks_fit
from timezero.words.labels import labels_of
from timezero.words.layout import Cells, Printout
from timezero.words.numbers import ABSENT, decimal, known, tally, with_interval
from timezero.words.tables import CauseTables

METHOD_NAMES = {"pseudo_likelihood": "Pseudo-likelihood", "aipw": "AIPW", "complete_case": "Complete cases"}


def summary(result: CauseTables, hide_below: int = 0) -> str:
    """The people, the failures and how many have no cause."""
    people, failures, unknown = result.sizes.row(0)
    share = "" if hide_below else f" ({unknown / failures:.0%})"
    return (
        f"Cause-specific Cox models of {tally(people, hide_below)} people with {tally(failures, hide_below)} "
        f"failures, {tally(unknown, hide_below)}{share} of unknown cause."
    )


def p_text(p: float | None, *, equals: bool = False) -> str:
    """`0.120` or `<0.001`; with `equals`, `p = 0.120` or `p < 0.001`."""
    text = ABSENT if not known(p) else "<0.001" if p < 0.001 else f"{p:.3f}"
    return f"p = {text}".replace("= <", "< ") if equals else text


def verdict(result: CauseTables) -> str:
    """What the residual test says of the cause model."""
    if result.residual_test.is_empty():
        return "There is no cause model to test."
    if (p := result.residual_test.select(pl.min("p_adjusted")).item()) is None:
        return "The cause model fits every failure time exactly, so its residuals test nothing."
    test = f"cumulative residuals, {p_text(p, equals=True)}"
    if not lacks_fit(result.residual_test):
        return f"The cause model shows no lack of fit over time ({test})."
    return (
        f"The cause model does not fit over time ({test}), so risks and their bands may be biased. "
        "Give time a more flexible form in it, such as a spline or a logarithm."
    )


def ratio_text(row: dict) -> str:
    """A hazard ratio and its limits, from a row of coefficients."""
    ratio, lower, upper = pl.Series(
        [row[name] for name in ("estimate", "lower", "upper")], dtype=pl.Float64
    ).exp()
    if known(ratio) and (abs(row["upper"] - row["lower"]) < 0.05 or ratio < 0.05):
        return f"{decimal(ratio, 4)} ({decimal(lower, 4)} to {decimal(upper, 4)})"
    return with_interval(ratio, lower, upper, "ratio")


def counts_table(result: CauseTables, hide_below: int = 0) -> Cells:
    names = {"observed": "Observed", "by_design": "Of those, by design", "assigned": "Unknown, assigned"}
    if not result.counts["by_design"].sum():
        del names["by_design"]
    names["total"] = "Total"
    return [["Cause", *names.values()]] + [
        [row["event"], *(tally(row[name], hide_below) for name in names)]
        for row in result.counts.iter_rows(named=True)
    ]


def hazard_ratios_table(result: CauseTables) -> Cells:
    terms = labels_of(result).terms(result.coefficients["term"])
    return [["Cause", "Term", "Hazard ratio (95% CI)", "p"]] + [
        [row["event"], terms[row["term"]], ratio_text(row), p_text(row["p_value"])]
        for row in result.coefficients.iter_rows(named=True)
    ]


def comparison_table(result: CauseTables) -> Cells:
    """The hazard ratios, with a column for each method."""
    methods = result.compared_coefficients.partition_by("method", maintain_order=True)
    terms = labels_of(result).terms(result.compared_coefficients["term"])
    return [["Cause", "Term", *METHOD_NAMES.values()]] + [
        [rows[0]["event"], terms[rows[0]["term"]], *map(ratio_text, rows)]
        for rows in zip(*(frame.iter_rows(named=True) for frame in methods), strict=True)
    ]


def risks_table(result: CauseTables, risks: pl.DataFrame | None = None) -> Cells:
    """A row for each profile and horizon, and a column for each cause. `risks` stands in for its own."""
    section = result.protocol.missing_cause
    time = f"Time ({section.unit})" if section and section.unit else "Time"
    groups = (result.risks if risks is None else risks).group_by("profile", "horizon", maintain_order=True)
    return [["Profile", time, *(f"Risk of {cause_words(cause)}" for cause in result.counts["event"])]] + [
        [str(profile), f"{horizon:g}"]
        + [with_interval(row["risk"], row["lower"], row["upper"], "risk") for row in rows.to_dicts()]
        for (profile, horizon), rows in groups
    ]


def cause_model_table(result: CauseTables) -> Cells:
    terms = labels_of(result).terms(result.cause_model["term"])
    return [["Cause", "Term", "Odds ratio (95% CI)", "p"]] + [
        [
            f"{row['event']} against {row['reference']}",
            terms[row["term"]],
            ratio_text(row),
            p_text(row["p_value"]),
        ]
        for row in result.cause_model.filter(pl.col("term") != "Intercept").iter_rows(named=True)
    ]


def cause_words(cause: str) -> str:
    """`cause 1`, but `cancer`."""
    return cause if cause[0].isalpha() and cause not in ("true", "false") else f"cause {cause}"


def profile_words(result: CauseTables, name: str) -> str:
    """`typical: age = 61, sex = F`."""
    labels = labels_of(result).among(result.profiles[name])
    values = [
        f"{labels.heading(column)} = {f'{value:g}' if isinstance(value, float) else value}"
        for column, value in result.profiles[name].items()
    ]
    return f"{name}: {', '.join(values) or 'everyone'}"


def printout(result: CauseTables) -> Printout:
    """The sizes, the hazard ratios, the risks of each profile, and the test of the cause model."""
    blocks: Printout = [summary(result), (counts_table(result), 1)]
    if result.coefficients.height:
        blocks.append((hazard_ratios_table(result), 2))
    blocks += [(risks_table(result), 1), "; ".join(profile_words(result, name) for name in result.profiles)]
    if result.residual_test.height and not lacks_fit(result.residual_test):  # Otherwise the warnings say it.
        blocks.append(verdict(result))
    return blocks
