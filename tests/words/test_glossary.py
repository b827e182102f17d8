"""The glossary is unambiguous, and covers the names that the panels take from the toolkit."""

import re
from collections import Counter

from timezero.protocol.methods import METHODS
from timezero.words.estimands import EFFECTS
from timezero.words.glossary import GLOSSARY
from timezero.words.missing_cause import METHOD_NAMES
from timezero.words.numbers import MEASURES

TERMS = [term for topic in GLOSSARY.values() for term in topic]


def test_each_term_has_one_sentence_and_each_spelling_one_term():
    for term in TERMS:
        assert re.fullmatch(r"[A-Z][^.]+(\.\d[^.]*)*\.", term.meaning), term.name
        assert term.phrases or term.labels, term.name
    spellings = Counter(phrase.lower() for term in TERMS for phrase in term.phrases)
    spellings.update(("label", label) for term in TERMS for label in term.labels)
    spellings.update(("name", term.name) for term in TERMS)
    assert [spelling for spelling, number in spellings.items() if number > 1] == []


def test_every_method_effect_and_measure_is_explained():
    names = [*(each.label for each in METHODS.values()), *EFFECTS.values(), *MEASURES.values()]
    known = {phrase.lower() + ending for term in TERMS for phrase in term.phrases for ending in ("", "s")}
    assert [name for name in [*names, *METHOD_NAMES.values()] if name.lower() not in known] == []
