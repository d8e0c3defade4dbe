"""Warnings for two readers."""

import ast
import json
import pickle
import re
from pathlib import Path

import pytest
import yaml

import dyndemand as dd
from dyndemand.economics.guard import Doubt
from dyndemand.economics.schedule import in_words
from dyndemand.panel.diagnosis.caveat import Caveat
from dyndemand.posterior.checks.judgement import KINDS
from dyndemand.report.plain_words import meanings, plain_words
from dyndemand.report.wording import MEANINGS, STORED

JARGON = r"[a-z]\.[a-z]|--|=|_|posterior|prior|covariate|elasticit|imputed|training|interval"


def test_no_meaning_names_a_setting_or_a_term_of_statistics():
    assert {kind: text for kind, text in MEANINGS.items() if re.search(JARGON, text)} == {}


def test_every_check_and_every_stored_warning_has_a_meaning():
    assert {kind.warning for kind in KINDS.values()} | set(STORED.values()) <= set(MEANINGS)


def test_each_phrase_of_a_stored_warning_is_still_written_somewhere():
    texts = [
        node.value
        for path in Path(dd.__file__).parent.rglob("*.py")
        if "report" not in path.parts[-3:]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    ]
    assert [phrase for phrase in STORED if not any(phrase in text for text in texts)] == []


def test_the_kind_decides_and_not_the_wording():
    message = "Anything at all. Try model.nests."
    found = plain_words(Caveat(message, "check_switching", "bacon"))
    assert found.meaning.startswith("bacon: shoppers switch between products")
    assert found.remedy == message


def test_a_doubt_keeps_its_kind_when_only_its_message_is_handed_on():
    doubt = Doubt("unsupported", "Set supported=True.")
    (message,) = in_words([doubt])
    assert plain_words(message) == plain_words(doubt)
    assert "without a display" in plain_words(message).meaning
    assert json.loads(json.dumps(message)) == "Set supported=True."
    assert pickle.loads(pickle.dumps(message)).kind == "unsupported"


def test_a_page_says_a_meaning_once_for_all_its_products():
    warnings = [Caveat(f"{name}: too cheap.", "extrapolation", name) for name in "aba"]
    (shared, other) = meanings([*warnings, "The data are short."])
    assert shared.startswith("a; b: this goes beyond")
    assert other == "The data are short."


def test_a_stored_warning_names_its_categories():
    stored = "The instruments are weak in 1 of 3 categories (tea): their F statistic is below 10."
    found = plain_words(stored)
    assert (found.kind, found.remedy) == ("weak_instruments", stored)
    assert found.meaning.startswith("tea: prices may have followed demand")


@pytest.mark.parametrize(
    ("meaning", "remedy"),
    [
        ("The forecast ends early. It counts stock as growth.", "Raise periods."),
        ("The data end with fewer trips.", "If the fall lasts, fit again on later data."),
        ("Row 3 of plan.csv has no effect.", "It needs available=1."),
        ("The data have no trips on 25 December 2017. That counts as a closure.", ""),
    ],
)
def test_a_plain_message_has_its_advice_set_apart(meaning, remedy):
    found = plain_words(Doubt("of_a_later_release", f"{meaning} {remedy}".strip()))
    assert (found.meaning, found.remedy) == (meaning, remedy)


def test_a_warning_with_a_kind_is_written_as_plain_text():
    warnings = [Caveat("Prices never moved.", "flat_price")]
    assert yaml.safe_dump(warnings) == yaml.dump(warnings) == "- Prices never moved.\n"
