"""Saved models: those of earlier versions, and those that cannot be used."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import dyndemand as dd
from dyndemand.models import MODELS

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format_1"


def assert_as_saved(predicted, name):
    """To the rounding of float32, which differs between processors."""
    expected = pd.read_csv(FORMAT_1 / f"{name}.csv", parse_dates=["time"])
    pd.testing.assert_frame_equal(predicted, expected, rtol=0, atol=5e-6)


@pytest.mark.parametrize("name", sorted(MODELS.keys() - {"store_factor"}))
def test_a_model_of_format_1_predicts_what_it_did(name):
    """The arrays hold latent variables, so a changed constant in a model changes their meaning."""
    assert_as_saved(dd.load(FORMAT_1 / name).predict(), name)


def test_a_fit_of_sales_in_format_1_answers_as_it_did():
    fit = dd.load(FORMAT_1 / "store_factor")
    for found, name in ((fit.coefficients(), ""), (fit.forecast(periods=1), "_forecast")):
        expected = pd.read_csv(FORMAT_1 / f"store_factor{name}.csv").filter(
            ["mean", "units_before"]
        )
        pd.testing.assert_frame_equal(found[list(expected)], expected, check_dtype=False, rtol=1e-3)


def test_a_saved_model_infers_the_same_in_a_new_process(tmp_path):
    fit = dd.load(FORMAT_1 / "hierarchical_factor")
    fit.save(tmp_path / "model")
    shelf = pd.DataFrame({"category": "milk", "product": [0, 1, 9], "price": 1.5, "promo": 0})
    shelf.assign(time="2024-06-01").to_csv(tmp_path / "prices.csv", index=False)
    days = pd.DataFrame({"time": ["2024-06-01", "2024-06-02"], "category": "milk", "product": 1})
    bought = pd.DataFrame({"consumer": ["a", "new"]}).merge(days, how="cross")
    bought.to_csv(tmp_path / "new.csv", index=False)
    program = """
import sys
from dyndemand.cli import main
main("predict model --purchases new.csv --prices prices.csv --out p.parquet".split())
assert not {"hydra", "mlflow"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
    panel = dd.read_transactions(tmp_path / "new.csv", tmp_path / "prices.csv", covariates="promo")
    predicted = pd.read_parquet(tmp_path / "p.parquet")
    pd.testing.assert_frame_equal(predicted, fit.predict(panel), check_exact=True)
    assert predicted[["new_consumer", "new_product"]].any().all()


@pytest.fixture
def model(tmp_path):
    return shutil.copytree(FORMAT_1 / "dynamic_factor", tmp_path / "model")


def test_any_file_that_is_cut_short_or_missing_is_refused(model):
    for path in list(model.iterdir()):
        whole = path.read_bytes()
        path.write_bytes(whole[: len(whole) // 2])
        with pytest.raises(dd.InputError, match=r"is damaged .* Copy it again"):
            dd.load(model)
        path.unlink()
        with pytest.raises(dd.InputError, match=f"no saved model|damaged .*{path.name}"):
            dd.load(model)
        path.write_bytes(whole)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2, "model": None}, "newer dyndemand"),
        ({"model": {"name": "nested_logit"}}, "newer dyndemand"),
        ({"model": {"name": "dynamic_factor", "nests": 3}}, "newer dyndemand"),
        ({"model": {"name": "dynamic_factor", "factors": 3}}, "damaged .*'theta' does not fit"),
        ({"model": {}}, "damaged .*model.json lacks 'name'"),
        ({"sha256": []}, "damaged"),
    ],
)
def test_a_manifest_that_is_newer_or_wrong_is_refused(model, change, message):
    manifest = model / "model.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | change))
    with pytest.raises(dd.InputError, match=message):
        dd.load(model)
