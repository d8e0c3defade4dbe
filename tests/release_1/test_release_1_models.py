"""Models that release 1 saved give its answers, and are saved again as they were."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
import release_1_answers as answers
from release_1_answers import FITS, FIXTURES

import dyndemand as dd

frozen_answers = cache(answers.frozen_answers)
LAYOUTS = json.loads((FIXTURES / "format_1.json").read_bytes())


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    return answers.unpack("models", tmp_path_factory.mktemp("release_1_models"))


@pytest.fixture(scope="module")
def load(models):
    return cache(lambda name: dd.load(models / name))


@pytest.mark.parametrize(
    ("name", "question"), [(name, question) for name in FITS for question in frozen_answers(name)]
)
def test_a_saved_model_gives_the_answer_of_release_1(name, question, load):
    answers.assert_same(
        answers.ask(load(name), name, question),
        frozen_answers(name)[question],
        answers.tolerance_of(name, question),
        f"Fit {name!r}, question {question!r}",
    )


def test_every_question_has_a_frozen_answer():
    assert {question for name in FITS for question in frozen_answers(name)} == {*answers.QUESTIONS}


@pytest.mark.parametrize("name", FITS)
def test_a_loaded_model_is_saved_with_the_same_keys_and_values(name, models, load, tmp_path):
    old, new = models / name, tmp_path / name
    load(name).save(new)
    layout = answers.layout_of(new)
    assert layout["files"] == LAYOUTS[name]["files"], f"Fit {name!r} has other files"
    assert layout["arrays"] == LAYOUTS[name]["arrays"], f"Fit {name!r} has other arrays"
    with np.load(old / "arrays.npz") as before, np.load(new / "arrays.npz") as after:
        for key in before:
            np.testing.assert_array_equal(after[key], before[key], f"Fit {name!r}, array {key!r}")
    for path in old.glob("*.parquet"):
        tables = pd.read_parquet(new / path.name), pd.read_parquet(path)
        pd.testing.assert_frame_equal(*tables, check_exact=True, obj=f"Fit {name!r}, {path.name}")

    before, after = (json.loads((folder / "model.json").read_bytes()) for folder in (old, new))
    assert after["sha256"].keys() == before["sha256"].keys()
    # Checksums follow the version of Arrow. Options and metrics may gain keys.
    for key in before.keys() - {"dyndemand_version", "sha256"}:
        kept = after.get(key)
        if isinstance(kept, dict):
            kept = {inner: value for inner, value in kept.items() if inner in before[key]}
        assert kept == before[key], f"Fit {name!r}, key {key!r} of model.json"

    again = dd.load(new)
    for question in ("metrics", "coefficients", "predict"):
        expected = frozen_answers(name)[question]
        subject = f"Fit {name!r} saved again, question {question!r}"
        answers.assert_same(answers.ask(again, name, question), expected, answers.ROUNDING, subject)


@pytest.mark.parametrize(
    ("found", "complaint"),
    [
        ({"mean": [1.0, 2.00001], "added": [0]}, None),
        ({"mean": [1.0, 2.001]}, "'mean' has 2.001 in row 1"),
        ({"mean": [1.0, None]}, "'mean' has None in row 1"),
        ({"mean": [1.0]}, "'mean' has 1 rows"),
        ({"average": [1.0, 2.0]}, "'mean' is gone"),
    ],
)
def test_the_comparison_allows_only_rounding_and_new_columns(found, complaint):
    lines = answers.differences(found, {"mean": [1.0, 2.0]}, answers.ROUNDING)
    assert complaint in lines[0] if complaint else not lines
