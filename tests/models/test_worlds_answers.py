"""The default model on one world that breaks the paper's assumptions all at once.

`benchmarks/worlds.py` takes them one by one, at a size that would be too slow here.
"""

import numpy as np
import pandas as pd
import pytest

import dyndemand as dd
from dyndemand.datasets.worlds import World

pytestmark = pytest.mark.slow

WORLD = World(700, categories=2, habit=0.7, wander_sd=1.0, half_life=6, nest=0.5, shock_sd=0.4)


@pytest.fixture(scope="module")
def history():
    return WORLD.simulate(7)


@pytest.fixture(scope="module")
def fit(history):
    """Regular prices never move here, so the deal terms would hide what the shocks add."""
    return dd.fit(WORLD.panel(history), dd.HierarchicalFactor(deals=False), dd.SVI(draws=60))


def test_the_nests_are_found_and_named(fit):
    assert fit.model.nests == "brand"
    assert fit.panel.notes[-1].startswith("Nests: brand.")


def test_own_elasticities_are_right_and_their_intervals_allow_for_the_shocks(fit, history):
    own = fit.elasticities().query("kind == 'market'").merge(history.elasticities())
    error = ((own["upper"] - own["lower"]) / 4 / -own["truth"]).mean()
    assert 0.02 < error < 0.08
    assert (own["mean"] / own["truth"]).mean() == pytest.approx(1, abs=2 * error)
    assert own["truth"].between(own["lower"], own["upper"]).mean() >= 0.8


def test_diversion_within_a_brand(fit, history):
    pairs = fit.diversion(draws=10).merge(history.diversion()).query("same_brand")
    assert pairs["mean"].sum() == pytest.approx(pairs["truth"].sum(), rel=0.1)


def test_a_promotion_carries_over_through_habit_alone(fit, history):
    cut = history.products().query("product == 1")[["category", "product"]]
    paths = fit.scenario(cut.assign(price_factor=0.75, to_trip=2), 8, draws=20)
    lift = paths.query("product == 1").groupby("trip")["share_change"].sum().to_numpy()
    assert lift[2:].sum() / lift[:2].sum() == pytest.approx(history.carry_over(), abs=0.03)


def test_the_form_is_recovered(fit):
    """Taste that the beliefs have yet to learn acts as noise, which shrinks utility somewhat."""
    form = fit.form().groupby("measure")["mean"].mean()
    assert form["shock_sd"] == pytest.approx(0.4, rel=0.25)
    assert abs(np.log(form["half_life"] / (6 * 7))) < np.log(2)


def test_it_is_saved_whole_and_reported(fit, tmp_path):
    fit.save(tmp_path / "model")
    again = dd.load(tmp_path / "model")
    assert again.model == fit.model
    for question in ("checks", "form", "predict"):
        tables = getattr(again, question)(), getattr(fit, question)()
        pd.testing.assert_frame_equal(*tables, check_exact=True, check_dtype=False)
    dd.write_report(again, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "sibling by brand" in page
    assert "Half-life" in page
