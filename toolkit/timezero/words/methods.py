"""The methods paragraph of a paper, written from the protocol. Each part says only what is done."""

from timezero.base.errors import listing
from timezero.engine.cohort.names import HISTORY, OF_CLONES
from timezero.engine.run.plan import models_in_use
from timezero.engine.weights.strata import OF_TREATMENT
from timezero.protocol import Protocol
from timezero.protocol.conditions import parse_condition
from timezero.protocol.formulas import parse_formula
from timezero.protocol.sections import WeightModel
from timezero.words.estimands import (
    constrains,
    contrast_kind,
    event_roles,
    fixes_time_zero_alone,
    is_randomised,
)
from timezero.words.labels import NO_LABELS, Labels
from timezero.words.numbers import duration, either
from timezero.words.populations import first_treatments, population_sentences
from timezero.words.strategies import strategy_sentence

_HISTORY = {"previous": "treatment in the previous interval", "ever_treated": "any earlier treatment"}


def methods_paragraph(protocol: Protocol, labels: Labels = NO_LABELS) -> str:
    """Design, strategies, weights, estimator, estimand and intervals, in that order."""
    reading, protocol = _reading_words(protocol), labels.described(protocol)
    unit, exposure = protocol.unit, protocol.trial.exposure
    strategies = " ".join(f"'{s.name}': {strategy_sentence(s, unit, exposure)}" for s in protocol.strategies)
    sentences = [
        f"We emulated a target trial with {duration(protocol.trial.follow_up, protocol.unit)} of follow-up.",
        eligibility_words(protocol),
        time_zero_words(protocol),
        f"The {'strategies were' if len(protocol.strategies) > 1 else 'strategy was'} "
        f"as follows. {strategies}",
        reading,
        assignment_words(protocol),
        estimand_words(protocol),
        weight_words(protocol),
        population_sentences(protocol),
        estimator_words(protocol, labels),
        interval_words(protocol),
    ]
    return " ".join(filter(None, sentences))


def _reading_words(protocol: Protocol) -> str:
    """How the strategies and the conditions are to be read."""
    said, strategies = [], protocol.strategies
    if exposure := protocol.trial.exposure:
        said.append(f"Nobody can choose {exposure}, which takes the place of treatment in what follows.")
    if windows := {"starting" if s.rule == "start" else "stopping" for s in strategies if s.has_grace}:
        said.append(f"A window for {either(sorted(windows))} included both of its ends.")
    if any(each.treatment is not None for each in strategies):
        said.append("A treatment that a strategy does not name or allow was a departure from it.")
    if any(parse_condition(text).looks_back for text in protocol.conditions.values()):
        said.append("In a condition, lag and recent look back over the person's own earlier intervals.")
    return " ".join(said)


def criteria(protocol: Protocol) -> list[str]:
    """The eligibility condition and the washout, where there are any."""
    trial, found, what = protocol.trial, [], protocol.trial.exposure or "treatment"
    if trial.eligible:
        found.append(trial.eligible)
    if trial.washout == "ever":
        found.append(f"no earlier {what}")
    elif trial.washout:
        found.append(f"no {what} in the previous {duration(trial.washout, protocol.unit)}")
    return found


def eligibility_words(protocol: Protocol) -> str:
    required = criteria(protocol)
    words = f"Eligibility required {', and '.join(required)}." if required else "Everyone was eligible."
    if entry := entry_words(protocol):
        words = f"{words} {entry}" if required else entry
    if protocol.trial.new_users:
        before = f"had {protocol.trial.exposure}" if protocol.trial.exposure else "been treated"
        words += f" We assumed that nobody had {before} before their first record."
    return words


def entry_words(protocol: Protocol) -> str:
    """What the strategies add to eligibility."""
    needs = [f"took {either(first_treatments(protocol.strategies))}"] * protocol.trial.initiators
    needs += ["were assigned to a strategy"] * is_randomised(protocol)
    return f"People were eligible only at a time when they {' and '.join(needs)}." if needs else ""


def time_zero_words(protocol: Protocol) -> str:
    if protocol.trial.design == "single":
        return "Time zero was the first time at which a person was eligible."
    return (
        "Every time at which a person was eligible was the time zero of "
        "a new trial, and the trials were pooled."
    )


def assignment_words(protocol: Protocol) -> str:
    method = protocol.estimate.traits
    if method.as_observed:
        return (
            "People were followed under the treatment they received, without cloning or artificial censoring."
        )
    if method.regresses_backwards:
        return (
            "Everyone eligible contributed to every strategy, by predictions under the treatment it requires."
        )
    censored = "censored when the treatment received first departed from it"
    if any(strategy.assigned for strategy in protocol.strategies):
        later = f"were {censored}" if constrains(protocol) else "stayed in it whatever they took"
        rest = "" if is_randomised(protocol) else " Everyone entered the strategies that name no arm."
        return f"People entered the strategy that they were assigned to, and {later}.{rest}"
    if not constrains(protocol):
        return "People were followed under the treatment they received, without artificial censoring."
    agreeing = "People entered each strategy that their treatment at time zero agreed with"
    if fixes_time_zero_alone(protocol):
        return f"{agreeing}, whatever they did later."
    if protocol.trial.initiators:
        return f"{agreeing}, and were {censored}."
    return (
        "At time zero each person was cloned into every strategy, and a clone was censored when "
        "the treatment received first departed from its strategy."
    )


def estimand_words(protocol: Protocol) -> str:
    outcome, competing = event_roles(protocol)
    kind = contrast_kind(protocol)
    what = {
        "total": f"the total effect on {outcome}, with {competing} as a competing event"
        if competing
        else f"the effect on {outcome}",
        "controlled_direct": f"the controlled direct effect on {outcome}, had {competing} been prevented",
        "composite": f"the effect on the first of {listing(list(protocol.events), 20)}",
        "separable": (
            f"the separable direct and indirect effects on {outcome}, with {competing} as a competing event"
        ),
    }[protocol.estimate.effect]
    if kind == "natural-course":
        return f"We estimated the risk of {outcome} under the natural course of treatment."
    analogue = "" if is_randomised(protocol) else "the observational analogue of "
    return f"We estimated {what}, in {analogue}{'an' if kind[0] == 'i' else 'a'} {kind} analysis."


def used_models(protocol: Protocol) -> dict[str, WeightModel]:
    """The weight models that reach a weight. A protocol may hold others."""
    used = models_in_use(protocol)
    estimate = protocol.estimate
    is_idle = estimate.baseline == "regression" or not constrains(protocol)
    if not constrains(protocol) or (fixes_time_zero_alone(protocol) and (is_idle or "assignment" in used)):
        used.pop("treatment", None)
    if is_idle:
        used.pop("assignment", None)
    return used


def _may_be_several(protocol: Protocol) -> bool:
    """Whether the data may hold several treatments. Only with one can a strategy leave its level out."""
    return all(each.treatment is not None for each in protocol.strategies if each.has_level)


def _terms(formula: str) -> str:
    return "an intercept alone" if formula.strip() == "1" else formula


def _model(model: WeightModel, of_levels: bool = False) -> str:
    fit = "binary or multinomial " * of_levels + "logistic regression"
    fit = f"a super learner of {listing(model.learners, 20)}" if model.learners else fit
    text = f"{fit} on {_terms(model.model)}"
    if model.by:
        text += f", separately by {listing([_HISTORY.get(name, name) for name in model.by], 20)}"
    if model.rows:
        text += f", where {model.rows}"
    return text


def weight_words(protocol: Protocol) -> str:
    """The weights that the estimator uses, and what it leaves unadjusted."""
    weights, estimate = protocol.weights, protocol.estimate
    if not estimate.traits.uses_weights:
        return ""
    competing = event_roles(protocol)[1]
    regressed = estimate.baseline == "regression"
    steps = (
        {"assignment": "the treatment received at time zero"} if "assignment" in used_models(protocol) else {}
    )
    is_later = regressed or bool(steps)
    if not fixes_time_zero_alone(protocol):
        if constrains(protocol) and not (is_later and protocol.trial.follow_up == 1):
            steps["treatment"] = f"the treatment received{' after time zero' * is_later}"
    elif not is_later:
        steps["treatment"] = "the treatment received at time zero"
    steps["lost"] = "remaining in follow-up"
    if estimate.effect == "controlled_direct":
        steps["competing"] = f"remaining free of {competing}"
    used = {kind: model for kind, model in used_models(protocol).items() if kind in steps}
    sentences = []
    if used:
        named = _may_be_several(protocol)
        factors = listing(
            [
                f"of {steps[kind]} ({_model(model, named and kind in OF_TREATMENT)})"
                for kind, model in used.items()
            ]
        )
        sentences.append(f"Weights were the cumulative inverse probabilities {factors}.")
        if "treatment" in used and not estimate.traits.as_observed:
            sentences += _choices(protocol)
        stable = [
            f"{_terms(model.numerator)} for {steps[kind]}" for kind, model in used.items() if model.numerator
        ]
        if stable:
            sentences.append(f"They were stabilised by numerator models on {listing(stable)}.")
    if estimate.effect == "separable" and weights.competing:
        sentences.append(
            "For the separable effects, each strategy's clones were weighted "
            "by the probability of their status for "
            f"{competing} under the other strategy over that under their own ({_model(weights.competing)})."
        )
    if sentences:
        sentences += _trimming(protocol)
    needed = [kind for kind in steps if kind != "lost" or protocol.columns.lost]
    if absent := [steps[kind] for kind in needed if kind not in used]:
        sentences.append(f"No weights were applied for {' or '.join(absent)}.")
    if regressed:
        sentences.append("Confounding at time zero was adjusted for in the outcome model.")
    return " ".join(sentences)


def _choices(protocol: Protocol) -> list[str]:
    """How the treatment weight differs where a strategy does not dictate treatment."""
    last, said = protocol.trial.follow_up - 1, []
    uniform = [s for s in protocol.strategies if s.has_grace and s.grace == "uniform"]
    free = any(
        s.excused or s.stay is False or s.last_constrained(last + 1) < last for s in protocol.strategies
    )
    choosing = [s for s in protocol.strategies if s.has_range or (s.has_grace and s not in uniform)]
    named = _may_be_several(protocol)
    if named and choosing:
        said.append("Where a strategy allowed its treatment or none, their probabilities were added.")
    if (free or (choosing and not named)) and not fixes_time_zero_alone(protocol):
        allowed = "any" if named else "either"
        said.append(f"An interval in which a strategy allowed {allowed} treatment had no treatment weight.")
    if uniform:
        said.append(
            "In a uniform grace period, the numerator was the strategy's own probability of that treatment."
        )
    return said


def _trimming(protocol: Protocol) -> list[str]:
    weights, done = protocol.weights, []
    if weights.rescale and not protocol.estimate.traits.targets:
        done.append("rescaled to mean 1 within strategy and interval")
    low, high = weights.truncate or (0, 100)
    if cuts := [
        f"{side} at percentile {cut:g}" for side, cut in (("below", low), ("above", high)) if 0 < cut < 100
    ]:
        done.append(f"truncated {' and '.join(cuts)}")
    if weights.cap is not None:
        done.append(f"capped at {weights.cap:g}")
    return [f"The weights were {listing(done)}." if done else "The weights were not truncated."]


def estimator_words(protocol: Protocol, labels: Labels = NO_LABELS) -> str:
    """How the risks were estimated. `labels` are for the outcome model, which a described protocol keeps."""
    estimate = protocol.estimate
    population = f"the time zeros where {estimate.standardize}" if estimate.standardize else "all time zeros"
    population += ", weighted to the target population" * (estimate.population != "all")
    describe = _regressions if estimate.traits.regresses_backwards else _hazards
    sentences = [describe(protocol, labels.text(estimate.outcome_model or ""), population)]
    if estimate.hazards == "subdistribution":
        sentences.append(
            "Hazards were subdistribution hazards: after a competing event "
            "a clone stayed at risk, its weight frozen."
        )
    if estimate.sum_to_one:
        sentences.append("The risks of all events and of none were rescaled to sum to 1.")
    if protocol.unknown_cause is not None:
        unknown = protocol.unknown_cause
        causes = listing(list(unknown.causes or protocol.events), 20)
        sentences.append(
            f"Events of unknown cause ({unknown.event}) were split among {causes} "
            f"by a multinomial model on {unknown.model}."
        )
    if estimate.modifier:
        sentences.append(f"Risks were also estimated within each level of {estimate.modifier} at time zero.")
    if len(protocol.strategies) > 1:
        sentences.append(f"Risk differences and ratios are against '{protocol.strategies[0].name}'.")
    sentences.append(
        "Time lost and restricted mean survival are areas by the trapezoid rule, which dates an event at the "
        "middle of its interval."
    )
    return " ".join(sentences)


def _hazards(protocol: Protocol, terms: str, population: str) -> str:
    estimate = protocol.estimate
    several = (
        len(protocol.events) > 1
        and estimate.effect in ("total", "separable")
        and estimate.hazards == "cause_specific"
    )
    weighted = "weighted " if used_models(protocol) or protocol.columns.weight else ""
    if estimate.outcome_model is None:
        return (
            f"Risks came from the {weighted}{'Aalen–Johansen' if several else 'Kaplan–Meier'} "
            "estimator in discrete time."
        )
    model = f"a {weighted}pooled {'multinomial ' if several else ''}logistic regression on {terms}"
    if estimate.traits.as_observed:
        model = f"a marginal structural model: {model}"
    supplied = {*OF_CLONES, *([*HISTORY, protocol.columns.treatment] if estimate.traits.as_observed else [])}
    read = set(parse_formula(estimate.outcome_model).columns)
    if read - supplied:
        model += ", with covariates at their time-zero values"
    if "strategy_value" in read:
        values = listing([f"{each.value:g} for '{each.name}'" for each in protocol.strategies], 100)
        model += f", where strategy_value was {values}"
    averaged = f", and averaged over {population}" if read - supplied or "trial" in read else ""
    return f"Hazards came from {model}. Risks were predicted from it under each strategy{averaged}."


def _regressions(protocol: Protocol, terms: str, population: str) -> str:
    estimate = protocol.estimate
    fit = "fractional logistic regression"
    if estimate.learners:
        fit = (
            f"a super learner of {listing(estimate.learners, 20)}, cross-validated "
            f"in {estimate.folds} folds of people,"
        )
    backwards = f"backwards from each horizon, the expected outcome was fitted by {fit} on {terms}"
    if not estimate.traits.uses_weights:
        return (
            "Risks came from the iterated conditional expectation g-formula: "
            f"{backwards}, and finally averaged over {population}."
        )
    return (
        "Risks came from targeted maximum likelihood estimation: "
        f"{backwards}, updated by a weighted fit among "
        f"those still following the strategy, and finally averaged over {population}."
    )


def interval_words(protocol: Protocol) -> str:
    estimate = protocol.estimate
    if estimate.intervals == "none":
        return "No confidence intervals were computed."
    if estimate.intervals == "bootstrap":
        return (
            "The 95% confidence intervals are percentiles of "
            f"{estimate.replicates:,} bootstrap samples of people "
            f"(seed {estimate.seed}), with every model refitted in each."
        )
    if estimate.traits.targets:
        source = "the efficient influence curve, summed by person"
    else:
        source = "influence functions with the person as the unit"
        if used_models(protocol) and estimate.intervals == "corrected":
            source += ", allowing for the estimation of the weights"
        elif used_models(protocol):
            source += ", treating the weights as known"
    if estimate.traits.targets or estimate.outcome_model is None:
        return (
            f"Standard errors came from {source}. The 95% confidence intervals are Wilson's for risks, at "
            "the effective number of people, and combine these by the method of variance estimates recovery "
            "(MOVER) for differences and ratios."
        )
    return (
        f"The 95% confidence intervals came from {source}, on the complementary "
        "log-log scale for risks and the log scale for ratios."
    )
