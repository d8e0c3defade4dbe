"""What release 2 saved keeps opening and answering, and what it offered is still there."""

import json
import logging
import shutil
from functools import cache

import numpy as np
import pandas as pd
import pytest
import release_2_answers as answers
import test_release_1_surface as surface_checks
from release_1_answers import REFIT, assert_same, columns_of, layout_of
from release_2_answers import FITS, FIXTURES

import dyndemand as dd

ANSWERS, OUTPUTS = answers.frozen("answers"), answers.frozen("outputs")
SURFACE = json.loads((FIXTURES / "surface.json").read_bytes())


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return answers.unpack(tmp_path_factory.mktemp("release_2"))


@pytest.fixture(scope="module")
def load(home):
    return cache(lambda name: dd.load(home / name / "model"))


@pytest.mark.parametrize(("name", "question"), [(n, q) for n in FITS for q in FITS[n]])
def test_a_saved_model_gives_the_answer_of_release_2(name, question, home, load):
    found = answers.ask(load(name), home / name, question)
    lines = answers.complaints(name, question, found, ANSWERS[name][question])
    assert not lines, "\n".join(lines)


def test_every_question_has_a_frozen_answer():
    assert {question for name in FITS for question in ANSWERS[name]} == {*answers.QUESTIONS}


@pytest.mark.parametrize("name", FITS)
def test_a_loaded_model_is_saved_with_the_same_keys_and_values(name, home, load, tmp_path):
    old, new = home / name / "model", tmp_path / name
    load(name).save(new)
    assert layout_of(new) == layout_of(old)
    with np.load(old / "arrays.npz") as before, np.load(new / "arrays.npz") as after:
        for key in before:
            np.testing.assert_array_equal(after[key], before[key], f"Array {key!r}")
    for path in old.glob("*.parquet"):
        tables = pd.read_parquet(new / path.name), pd.read_parquet(path)
        pd.testing.assert_frame_equal(*tables, check_exact=True, obj=path.name)
    assert dd.load(new).model == load(name).model


@pytest.mark.parametrize("command", answers.COMMANDS)
def test_a_command_writes_the_files_and_columns_of_release_2(command, home):
    found = answers.written_by(command, home / "quantity")
    for file, names in OUTPUTS[command].items():
        assert file in found, f"{file} is no longer written"
        assert not set(names) - set(found[file]), f"{file} has lost columns"


def test_a_checkpoint_of_release_2_ends_as_the_unbroken_fit(tmp_path, caplog):
    caplog.set_level(logging.INFO, "dyndemand")
    shutil.copytree(FIXTURES / "checkpoint", tmp_path, dirs_exist_ok=True)
    resumed = answers.fit_with(tmp_path)
    assert any("Resuming" in message for message in caplog.messages)
    assert not list(tmp_path.iterdir())
    found = columns_of({"trace": resumed.trace, "means": resumed.coefficients()})
    assert_same(found, answers.frozen("unbroken"), REFIT, "The resumed fit")


@pytest.mark.parametrize(
    ("question", "column", "change", "passes"),
    [
        ("promotion", "lift", lambda x: 1.09 * x, True),
        ("promotion", "lift", lambda x: 1.11 * x, False),
        ("promotion", "growth_share", lambda x: x + 0.17, False),
        ("promotion", "lift_upper", lambda x: x + np.inf, False),
        ("forecast", "units_before", lambda x: 0.89 * x, False),
        ("forecast", "product", lambda x: x[::-1], False),
        ("target", "margin_change", lambda x: 2 * x, True),
        ("target", "margin_change", lambda x: x[::-1], False),
        ("category_elasticities", "mean", lambda x: 2 * x, True),
        ("elasticities", "mean", lambda x: 1.001 * x, False),
    ],
)
def test_the_comparison_allows_only_the_corrections(question, column, change, passes):
    frozen = ANSWERS["quantity"][question]
    found = frozen | {column: change(np.array(frozen[column])).tolist(), "added": frozen[column]}
    assert (not answers.complaints("quantity", question, found, frozen)) == passes


def added(part):
    """The entries of the surface that release 1's tests do not hold already."""
    earlier = surface_checks.FROZEN[part]
    return [name for name, entry in SURFACE[part].items() if entry != earlier.get(name)]


@pytest.fixture
def checks(monkeypatch):
    """Release 1's tests of the surface, with the surface of release 2."""
    monkeypatch.setattr(surface_checks, "FROZEN", SURFACE)
    return surface_checks


def test_the_public_names_remain(checks):
    checks.test_the_public_names_remain()


def test_results_keep_their_fields(checks, tmp_path):
    checks.test_results_keep_their_fields(tmp_path)


@pytest.mark.parametrize("name", added("signatures"))
def test_a_signature_takes_every_call_that_it_took(name, checks):
    checks.test_a_signature_takes_every_call_that_it_took(name)


@pytest.mark.parametrize("choice", added("config"), ids=lambda choice: choice or "defaults")
def test_a_config_keeps_its_keys_and_their_defaults(choice, checks):
    checks.test_a_config_keeps_its_keys_and_their_defaults(choice)


@pytest.mark.parametrize("command", added("commands"), ids=lambda command: command or "top")
def test_a_command_keeps_its_flags(command, checks):
    checks.test_a_command_keeps_its_flags(command)
