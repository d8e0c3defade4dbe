"""Whatever could be written against release 1 still means the same. Additions are welcome."""

import json

import pytest
import release_1_answers as answers
import release_1_surface as surface
from release_1_answers import INPUTS

import dyndemand as dd

FROZEN = json.loads((answers.FIXTURES / "surface.json").read_bytes())
# Every call still works: a page without a title gets a fuller one, and prices may be left out.
LATER_DEFAULTS = dict.fromkeys(
    [("write_report", "title"), ("Fit.predict_next", "prices"), ("Fit.optimize_prices", "costs")],
    "POSITIONAL_OR_KEYWORD = None",
)


def test_the_public_names_remain():
    assert not set(FROZEN["all"]) - set(dd.__all__)
    assert {name: getattr(dd, name).name for name in FROZEN["names"]} == FROZEN["names"]
    for name, bases in FROZEN["errors"].items():
        assert set(bases) <= {base.__name__ for base in getattr(dd, name).__mro__}, name


@pytest.mark.parametrize("name", FROZEN["signatures"])
def test_a_signature_takes_every_call_that_it_took(name):
    old, new = FROZEN["signatures"][name], surface.signature_of(name)
    if surface.PROPERTY in (old, new):
        assert new == old
        return
    for parameter, described in old.items():
        described = LATER_DEFAULTS.get((name, parameter), described)
        assert new.get(parameter) == described, f"{name}: parameter {parameter!r} has changed"
    positional = [parameter for parameter in old if old[parameter].startswith("POSITIONAL")]
    assert list(new)[: len(positional)] == positional, f"{name}: the order has changed"
    for parameter in new.keys() - old.keys():
        optional = " = " in new[parameter] or new[parameter].startswith("VAR_")
        assert optional, f"{name}: the new parameter {parameter!r} needs a default"


def test_the_keywords_that_no_signature_shows_remain():
    dd.read_transactions(
        *(INPUTS / "purchases.csv", INPUTS / "prices.csv"),
        columns={"consumer": "consumer"},
        covariates=["promo"],
        instruments=["cost"],
        demographics=INPUTS / "demographics.csv",
        attributes=INPUTS / "attributes.csv",
        categorical=["size"],
        split=dd.Split("random"),
        first_purchase="drop",
        format={"decimal": "point"},
        rare={"min_purchases": 65, "action": "drop"},
    )
    config = FROZEN["config"]["data=simulated"]
    keys = [key for key in config if key.startswith("data.") and key.count(".") == 1]
    dd.simulate(**{key.removeprefix("data."): config[key] for key in keys} | {"consumers": 5})


def test_results_keep_their_fields(tmp_path):
    fit = dd.load(answers.unpack("models", tmp_path) / "logit")
    results = {
        "Fit": fit,
        "Panel": fit.panel,
        "optimize_prices": fit.optimize_prices(INPUTS / "costs.csv", draws=4),
        "merger": fit.merger(INPUTS / "owners.csv", INPUTS / "new_owners.csv", draws=3),
    }
    for name, fields in FROZEN["fields"].items():
        lost = [field for field in fields if not hasattr(results[name], field)]
        assert not lost, f"{name} has lost {lost}"


@pytest.mark.parametrize("choice", FROZEN["config"], ids=lambda choice: choice or "defaults")
def test_a_config_keeps_its_keys_and_their_defaults(choice):
    found = surface.config_of(choice)
    for key, value in FROZEN["config"][choice].items():
        assert key in found, f"`train {choice}` has lost the key {key}"
        if key != "experiment.description":
            assert found[key] == value, f"`train {choice}` has another default for {key}"


@pytest.mark.parametrize("command", FROZEN["commands"], ids=lambda command: command or "top")
def test_a_command_keeps_its_flags(command):
    old, new = FROZEN["commands"][command], surface.flags_of(command)
    assert new["positional"][: len(old["positional"])] == old["positional"]
    for flag, choices in old["flags"].items():
        assert flag in new["flags"], f"`dyndemand {command}` has lost {flag}"
        lost = set(choices) - set(new["flags"][flag])
        assert not lost, f"`dyndemand {command} {flag}` has lost {sorted(lost)}"
