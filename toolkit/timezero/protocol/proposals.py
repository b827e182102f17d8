"""What a new choice of estimand, method or design needs, proposed so that switching just works.

Each rule looks at a draft and at facts about the data, and yields the changes that are needed, with a
sentence for the user. What a proposal displaces is remembered, and comes back once no choice stands in its
way.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from timezero.base.errors import InputError, quoted
from timezero.base.names import BOOKKEEPING
from timezero.protocol import levels, outcome_models
from timezero.protocol.conditions import parse_condition
from timezero.protocol.confounders import confounding_terms, renamed
from timezero.protocol.document import Protocol
from timezero.protocol.draft import Draft, columns_of, with_columns, without_columns
from timezero.protocol.facts import Facts, Look, without_data
from timezero.protocol.formulas import term_for
from timezero.protocol.levels import Needs, strategies_of, unchecked

_CHOICES = {
    *(f"estimate.{name}" for name in ("method", "effect", "hazards", "baseline", "modifier", "standardize")),
    *(f"weights.{kind}.learners" for kind in ("assignment", "treatment", "lost", "competing")),
    "estimate.population",
    "trial.design",
    "trial.initiators",
    "trial.washout",
    "strategies",
}
_STRATEGY_CHOICE = re.compile(r"strategies\.\d+(\.(?!name|pattern)\w+)?")
_INTERVALS = "estimate.intervals"
_SPARES_A_BOOTSTRAP = {"title", "estimate.replicates", "estimate.seed"}
_FIRST_ROW = "followup = 0"
_UNASKED = "The bootstrap was of the last analysis. Another waits until you ask."
_LONGEST_DOSE = 36
"""Intervals of treatment that a proposed weight model counts. It reads a column for each."""


class Displaced(NamedTuple):
    own: Any
    proposed: Any


class Proposal(NamedTuple):
    draft: Draft
    notes: list[str]
    """What was changed beyond the edit itself, and why."""
    displaced: dict[str, Displaced]
    """To be handed to the next call."""


def propose(
    draft: Draft,
    edit: Mapping[str, Any],
    displaced: Mapping[str, Displaced] | None = None,
    look: Look = without_data,
) -> Proposal:
    """`draft` after `edit`, with whatever the edit needs. What the edit itself sets is never overruled.

    With `displaced`, the edit is one of a series of clicks, and somebody is waiting for its answer. It then
    leads to a bootstrap only if it asks for one, and otherwise to an estimate without intervals.
    """
    after, notes = Draft(draft.base, draft.changes), []
    after.update(edit)
    is_click, displaced = displaced is not None, displaced or {}
    is_new = any(after[key] != draft[key] for key in edit.keys() - _SPARES_A_BOOTSTRAP)
    if is_click and is_new and _INTERVALS not in edit and draft[_INTERVALS] == "bootstrap":
        after[_INTERVALS] = "none"
        notes.append(_UNASKED)
    if not any(key in _CHOICES or _STRATEGY_CHOICE.fullmatch(key) for key in edit):
        return Proposal(after, notes, dict(displaced))

    def is_free(key: str) -> bool:
        return not any(f"{key}.".startswith(f"{own}.") or own.startswith(f"{key}.") for own in edit)

    for changes, note in _rival_choices(after, edit):
        after.update(changes)
        notes.append(note)
    restored = []
    for key, (own, proposed) in reversed(list(displaced.items())):
        parent = key.rpartition(".")[0]
        if is_free(key) and after[key] == proposed and (parent.count(".") == 0 or after[parent]):
            after[key] = own
            restored.append(key)
    memory: dict[str, Displaced] = {}
    needed, facts, is_moved = [], look(after), False
    with suppress(InputError):  # An unreadable entry is reported when the draft is checked.
        for rule in _RULES:
            facts, is_moved = look(after) if is_moved else facts, False
            for changes, note in rule(after, facts):
                if is_click and changes.get(_INTERVALS) == "bootstrap":
                    changes, note = {**changes, _INTERVALS: "none"}, f"{note} It waits until you ask."
                if all(map(is_free, changes)):
                    is_moved |= any(key.startswith(("trial", "strategies")) for key in changes)
                    owns = {key: memory[key].own if key in memory else after[key] for key in changes}
                    after.update(changes)
                    memory |= {key: Displaced(own, after[key]) for key, own in owns.items()}
                    needed.append((changes, note))
    notes += [note for changes, note in needed if any(after[key] != draft[key] for key in changes)]
    if back := [key for key in restored if key not in memory]:
        notes.append(f"Back as before: {', '.join(back)}.")
    is_waiting = after[_INTERVALS] == "none"
    return Proposal(after, [note for note in notes if is_waiting or note != _UNASKED], memory)


def _rival_choices(draft: Draft, edit: Mapping[str, Any]) -> Needs:
    """Of two choices that exclude each other, the later one stands."""
    method, effect, hazards = (f"estimate.{name}" for name in ("method", "effect", "hazards"))
    if draft[hazards] != "cause_specific" and not (draft[effect] == "total" and draft.traits.weights_clones):
        if hazards in edit:
            yield (
                {effect: "total", method: "ccw"},
                "Subdistribution hazards give the total effect, by weighting.",
            )
        else:
            yield {hazards: "cause_specific"}, "Hazards are cause-specific again, as this choice needs."
    if draft.traits.targets and edit.get("estimate.baseline") == "regression":
        yield {method: "ccw"}, "TMLE always weights time zero, so the method is now the weighting of clones."
    if draft["estimate.population"] != "all" and draft["estimate.baseline"] == "regression":
        if "estimate.population" in edit:
            yield {"estimate.baseline": None}, "A population is made by weights at time zero."
        else:
            yield {"estimate.population": None}, "Regression gives the answer for everyone eligible."
    if draft[effect] == "separable" and not draft.traits.weights_clones:
        if effect in edit:
            yield {method: "ccw"}, "Separable effects are estimated by weighting clones."
        else:
            yield {effect: "total"}, "This method has no separable effects, so the total effect is shown."


def candidates(protocol: Protocol, columns: Iterable[str], *, treatment: bool = False) -> list[str]:
    """Those of `columns` that are known at an interval's start, and treatment on request."""
    roles, unknown = protocol.columns, protocol.unknown_cause
    endings = [*protocol.events.values(), *([unknown.event] if unknown else [])]
    later = {roles.id, roles.lost, roles.weight, *BOOKKEEPING}
    later |= {name for text in endings for name in parse_condition(text).columns}
    return [name for name in columns if name not in later and (treatment or name != roles.treatment)]


def weight_model(draft: Draft, kind: str, look: Look = without_data) -> dict[str, Any]:
    """A first model of one kind, with the other models' confounders."""
    if kind == "assignment":
        return levels.assignment_model(draft, look(draft))
    time, treatment = term_for(draft["columns.time"]), term_for(draft["columns.treatment"])
    terms = confounding_terms(draft, draft.weight_models)
    if kind != "treatment":
        return {"model": " + ".join([time, *terms, treatment])}
    facts = look(draft)
    if facts.is_decided_once and draft["trial.design"] == "single" and not draft["weights.assignment"]:
        terms = [time] * (not facts.share_one_time) + terms
        return {"model": " + ".join(terms) or "1", "rows": _FIRST_ROW}
    first = {"model": " + ".join([time, *terms]), "by": ["previous", "ever_treated"]}
    after = Draft(draft.base, {**draft.changes, "weights.treatment": first})
    after.update(weighing(after, look))
    return dict(after["weights.treatment"])


def weighing(draft: Draft, look: Look) -> dict[str, Any]:
    """The changes that fit the treatment model to the way in which treatment was decided."""
    after, facts = Draft(draft.base, draft.changes), look(draft)
    changes: dict[str, Any] = {}
    for rule in (_later_model, _treatment_model, levels.arms, _sequential_time):
        for needed, _ in rule(after, facts):
            after.update(needed)
            changes |= needed
    return changes


def stabilising(draft: Draft, wanted: bool) -> dict[str, Any]:
    """Numerators that cannot bias the answer, or rescaling where there are none."""
    numerators = [f"{key}.numerator" for key in draft.weight_models]
    if not wanted:
        return {"weights.rescale": None, **dict.fromkeys(numerators)}
    if _history_is_free(draft) or levels.is_randomised(draft):
        return {"weights.rescale": True}
    timed = draft.weight_models if draft["trial.design"] == "single" else []
    timed = [key for key in timed if key != "weights.assignment"]
    if draft["weights.treatment.rows"] == _FIRST_ROW or not _goes_on(draft):
        timed = [key for key in timed if key != "weights.treatment"]
    return {f"{key}.numerator": "followup" if key in timed else "1" for key in draft.weight_models}


def _goes_on(draft: Draft) -> bool:
    """Whether treatment is weighted for after time zero."""
    last = (each.last_constrained(draft["trial.follow_up"]) for each in strategies_of(draft))
    return draft.traits.as_observed or max(last) > 0


def _history_is_free(draft: Draft) -> bool:
    return any(each.is_dynamic or each.has_grace or each.has_range for each in strategies_of(draft))


def _separable_strategies(draft: Draft, facts: Facts) -> Needs:
    strategies = draft["strategies"]
    if draft["estimate.effect"] != "separable" or len(draft["events"]) < 2:
        return
    if sorted(s["rule"] for s in strategies) != ["always", "never"] or _history_is_free(draft):
        fit = {s["rule"]: s for s in reversed(strategies) if not s.get("excused")}
        usual = {"never": {}, "always": levels.own_level(strategies, facts.usage)}
        pair = [fit.get(rule, {"name": rule, "rule": rule, **own}) for rule, own in usual.items()]
        pair = [{key: value for key, value in each.items() if key != "assigned"} for each in pair]
        if pair[0].get("name") == pair[1].get("name"):
            pair = [{**each, "name": each["rule"]} for each in pair]
        yield (
            {"strategies": pair},
            "Separable effects compare never with always. Your strategies are set aside.",
        )


def _static_strategies(draft: Draft, facts: Facts) -> Needs:
    if not draft.traits.as_observed:
        return
    own = draft["strategies"]
    fixed = [each for each in own if each["rule"] != "natural"] or [{"name": "never", "rule": "never"}]
    static = {s["name"]: s for s in (_made_static(s, draft["trial.follow_up"]) for s in fixed)}
    if list(static.values()) != own:
        yield (
            {"strategies": list(static.values())},
            f"A marginal structural model needs strategies that fix every interval for everyone: "
            f"now {quoted(static)}.",
        )
    for key in draft.weight_models:
        if "strategy" in (by := draft[f"{key}.by"]):
            yield {f"{key}.by": [name for name in by if name != "strategy"]}, "One fit serves all strategies."


def _made_static(values: dict[str, Any], follow_up: int) -> dict[str, Any]:
    values = {key: value for key, value in values.items() if key != "assigned"}
    strategy = unchecked(values)
    if strategy.is_static(follow_up):
        return values
    if not strategy.changes:
        return {key: value for key, value in values.items() if key not in ("until", "excused")}
    first, rule = strategy.window[0], strategy.rule
    own = {key: values[key] for key in ("treatment",) if key in values}
    drug = "".join(f" {level}" for level in own.values())
    if not isinstance(stay := strategy.stay, bool):
        own["stay"] = stay[-1] if isinstance(stay, tuple) else stay
        name = f"{rule}{drug} at {first}, for {own['stay']}"
    elif (rule, first) == ("start", 0):
        return {"name": f"always{drug}", "rule": "always", **own}
    else:
        name = f"{rule}{drug} at {first}"
    return {"name": name, "rule": rule, "window": [first, first], **own}


def _uniform_grace(draft: Draft, facts: Facts) -> Needs:
    for index, strategy in enumerate(draft["strategies"]):
        first, last = strategy.get("window", [0, 0])
        is_uniform = strategy.get("grace") == "uniform" and first < last and not strategy.get("when")
        idle, verb = facts.about(strategy).idle_within(first, last), f"{strategy['rule']}s"
        if is_uniform and draft["trial.design"] == "single" and idle:
            yield (
                {f"strategies.{index}.grace": "natural"},
                f"Nobody {verb} in interval {idle[0]}, so {verb} are as observed, not spread evenly.",
            )


def _later_model(draft: Draft, facts: Facts) -> Needs:
    """Beside a model of the choice at time zero, later changes of treatment need theirs."""
    key = "weights.treatment"
    if not draft["weights.assignment"] or not draft.traits.uses_weights:
        return
    if _goes_on(draft) and not facts.is_decided_once and not draft[key]:
        terms = [term_for(draft["columns.time"]), *confounding_terms(draft, draft.weight_models)]
        first = {"model": " + ".join(terms), "by": ["previous", "ever_treated"]}
        yield {key: first}, f"Proposed a model for switching and stopping: {first['model']}."


def _treatment_model(draft: Draft, facts: Facts) -> Needs:
    """A model that serves after time zero has to tell the first decision from any later ones."""
    key, is_single = "weights.treatment", draft["trial.design"] == "single"
    if not draft[key] or not draft.traits.uses_weights or (is_single and not _goes_on(draft)):
        return
    if facts.is_decided_once:
        if is_single and not draft[f"{key}.rows"] and not draft["weights.assignment"]:
            yield {f"{key}.rows": _FIRST_ROW}, "Treatment is decided once, so it is weighted once."
        return
    if facts.start_model and not draft["weights.assignment"]:
        yield (
            {f"{key}.model": facts.start_model},
            "The choice at time zero differs from later starts, so it has its own terms.",
        )
    if facts.lacks_history:
        by = list(dict.fromkeys([*draft[f"{key}.by"], "previous", "ever_treated"]))
        yield {f"{key}.by": by}, "Current, past and never users each get a treatment model of their own."


def _competing_model(draft: Draft, facts: Facts) -> Needs:
    key, effect, treatment = "weights.competing", draft["estimate.effect"], draft["columns.treatment"]
    if effect not in ("controlled_direct", "separable") or len(draft["events"]) < 2:
        return
    if not draft[key]:
        first = weight_model(draft, "competing")
        if effect == "separable":
            first["model"] += _lasting_effect(draft, facts)
        yield (
            {key: first},
            f"Proposed a model for the competing event: {first['model']}. Check it under Weights.",
        )
    elif effect == "separable":
        by = [name for name in draft[f"{key}.by"] if name != "strategy"]
        model = with_columns(draft[f"{key}.model"], [] if treatment in by else [treatment])
        if (model, by) != (draft[f"{key}.model"], draft[f"{key}.by"]):
            yield (
                {f"{key}.model": model, f"{key}.by": by},
                f"The competing-event model now holds '{treatment}'.",
            )


def _lasting_effect(draft: Draft, facts: Facts) -> str:
    """Terms for treatment history. A separable effect is read off the competing-event model's own."""
    treatment, follow_up = term_for(draft["columns.treatment"]), draft["trial.follow_up"]
    if follow_up == 1:
        return ""
    if facts.is_decided_once:
        time = term_for(draft["columns.time"]) if facts.share_one_time else "followup"
        return f" + {time}:{treatment}" + ("" if facts.share_one_time else " + followup")
    if facts.usage.treatments != (1,):  # Levels have no sum.
        return " + previous" + f" + followup + followup:{treatment}" * (draft["trial.design"] == "single")
    return f" + previous + recent({treatment}, {min(follow_up, _LONGEST_DOSE)})"


def _sequential_time(draft: Draft, facts: Facts) -> Needs:
    time = draft["columns.time"]
    if draft["trial.design"] != "sequential" or time == "followup":
        return
    note = f"A row is in several trials, so weight models read '{time}' in place of 'followup'."
    for key in draft.weight_models:
        if "followup" in columns_of(model := draft[f"{key}.model"]):
            # On a person's first row, and only there, the lag of time is the time itself.
            first_row = f"lag({term_for(time)}) == {term_for(time)}"
            model = re.sub(r"\bfollowup *== *0\b", lambda _, text=first_row: text, model)  # type: ignore[misc]
            yield {f"{key}.model": renamed(model, "followup", time)}, note
        if "followup" in (by := draft[f"{key}.by"]):
            yield (
                {f"{key}.by": list(dict.fromkeys(time if name == "followup" else name for name in by))},
                note,
            )
        unfit = {"followup"} if "trial" in columns_of(draft["estimate.outcome_model"]) else {"followup", time}
        if unfit & set(columns_of(numerator := draft[f"{key}.numerator"])):
            yield (
                {f"{key}.numerator": without_columns(numerator, unfit)},
                "Time is left out of the numerators.",
            )


def _numerators(draft: Draft, facts: Facts) -> Needs:
    given = [f"{key}.numerator" for key in draft.weight_models if draft[f"{key}.numerator"]]
    of_treatment = [key for key in given if key.startswith(("weights.assignment", "weights.treatment"))]
    if given and (draft["estimate.hazards"] == "subdistribution" or draft.traits.regresses_backwards):
        yield dict.fromkeys(given), "This choice needs unstabilised weights. The numerators are set aside."
    elif of_treatment and (_history_is_free(draft) or levels.is_randomised(draft)):
        yield (
            {**dict.fromkeys(of_treatment), "weights.rescale": True},
            "A treatment numerator would bias these strategies. Rescaling is used instead.",
        )
    elif not given and draft.traits.as_observed and draft.weight_models:
        yield stabilising(draft, True), "The weights are stabilised."


def _outcome_model(draft: Draft, facts: Facts) -> Needs:
    key = "estimate.outcome_model"
    own, needed = draft[key], outcome_models.left_to_it(draft, facts)
    if own and outcome_models.suits(own, draft):
        model = own
    elif draft.traits.weights_clones and not needed and draft["estimate.baseline"] != "regression":
        if own:
            yield {key: None}, "Clones need no outcome model. Yours is set aside."
        return
    else:
        model = outcome_models.outcome_model(draft, facts)
    model = outcome_models.with_interactions(outcome_models.with_terms(model, needed), draft)
    if model != own:
        yield {key: model}, f"Proposed an outcome model: {model}."


def _method_options(draft: Draft, facts: Facts) -> Needs:
    method, key = draft.traits, "estimate.intervals"
    if not method.uses_weights and draft[key] in ("corrected", "robust"):
        yield {key: "bootstrap"}, "The g-formula takes its intervals from the bootstrap."
    if method.targets and draft["estimate.baseline"] == "regression":
        yield {"estimate.baseline": None}, "TMLE adjusts at time zero by both weights and regression."
    is_learnt = draft["estimate.population"] != "all" and draft["weights.assignment.learners"]
    if method.targets and is_learnt and draft[key] in ("corrected", "robust"):
        yield {key: "bootstrap"}, "A population that learners estimate needs the bootstrap under TMLE."
    if method.regresses_backwards:
        return
    if unfit := [name for name in ("estimate.learners", "estimate.sum_to_one") if draft[name]]:
        yield dict.fromkeys(unfit), "The options of sequential regression are set aside."
    if draft[key] == "corrected" and any(draft[f"{model}.learners"] for model in draft.weight_models):
        yield {key: "robust"}, "Learners cannot be differentiated, so the intervals are robust ones."


_RULES: tuple[Callable[[Draft, Facts], Needs], ...] = (
    _separable_strategies,
    _static_strategies,
    levels.users_to_stop,
    _uniform_grace,
    levels.no_third_choice,
    levels.population,
    levels.assignment,
    _later_model,
    _treatment_model,
    levels.arms,
    _competing_model,
    _sequential_time,
    _numerators,
    _outcome_model,
    _method_options,
)
