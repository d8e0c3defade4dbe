"""`fit.checks()` flags wrong models and spares right ones. All worlds have one size."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import dyndemand as dd
from dyndemand.datasets.worlds import World

pytestmark = pytest.mark.slow

# Without differences between consumers, a plain logit with inertia is the right model.
PLAIN = World(consumers=600, categories=2, weeks=60, habit=0.7, taste_sd=0, sensitivity_sd=0)
FEW = dd.SVI(draws=16)


def fitted(world, seed=0, model=None):
    return dd.fit(world.load(seed), model or dd.Logit(), FEW)


def failed(fit):
    checks = fit.checks()
    return set(checks.loc[~checks["passed"].fillna(True), "check"])


@pytest.fixture(scope="module")
def right():
    return fitted(PLAIN)


def test_a_right_model_is_seldom_flagged():
    """The chance is 5% at most, so two of ten would happen in under one run of ten."""
    assert sum(bool(failed(fitted(PLAIN, seed))) for seed in range(10)) <= 1


@pytest.mark.parametrize(
    ("world", "checks", "answer"),
    [
        (replace(PLAIN, wander_sd=1.0), {"after", "after 2", "shuffled"}, "carry-over"),
        (replace(PLAIN, nest=0.5), {"sibling by brand"}, "diversion"),
    ],
    ids=["wandering taste", "nests"],
)
def test_a_wrong_model_is_flagged_with_the_answers_in_doubt(world, checks, answer):
    for seed in range(3):
        fit = fitted(world, seed)
        assert failed(fit) & checks
        assert fit.metrics()["checks_failed"] > 0
        assert fit.checks()["note"].str.contains(answer).any()
        assert any("fails" in warning and answer in warning for warning in fit.warnings())


def test_the_right_nests_mend_it():
    assert not failed(fitted(replace(PLAIN, nest=0.5), model=dd.Logit(nests="brand")))


def test_the_table_pools_and_shows_each_category(right):
    table = right.checks()
    assert list(table)[:6] == ["check", "category", "observed", "predicted", "se", "passed"]
    names = ["own", "sibling by brand", "sibling by size", "rival", "after", "after 2"]
    names += ["future price", "shuffled", "deal weeks"]
    assert table["check"].tolist() == names * 3
    assert table["category"].tolist() == [None] * 9 + [1] * 9 + [2] * 9
    assert (table["se"][:9].to_numpy() < table["se"][9:18].to_numpy()).all()
    assert right.metrics()["checks_passed"] == 9
    assert right.warnings() == []


def test_the_figures_are_those_of_plain_regressions(right):
    panel = right.panel
    rows = right.predict(panel)
    week = np.unique(rows["time"], return_inverse=True)[1]
    prices = PLAIN.simulate(0).prices
    cuts = np.median(np.log(prices), axis=0) - np.log(prices)
    rows["cut"] = cuts[week, rows["category"] - 1, rows["product"] - 1]
    found = right.checks().iloc[:9].set_index("check")
    on_deal = (rows["cut"] >= -np.log(0.9) - 1e-6) * rows["chosen"]
    assert found.at["deal weeks", "observed"] == pytest.approx(on_deal.sum() / rows["chosen"].sum())

    share = rows.groupby(["category", "product"])["chosen"].transform("mean")
    pull, occasion = rows["cut"] * share, [rows[key] for key in ("consumer", "time", "category")]
    brand, size, whole = (
        (pull.groupby([*occasion, key]).transform("sum") - pull) * share
        for key in (*divmod(rows["product"] - 1, 3), rows["category"])
    )
    x = pd.concat([pull * (1 - share), brand, size, whole - brand - size], axis=1)
    x -= x.groupby([rows[key] for key in ("consumer", "category", "product")]).transform("mean")
    slopes = np.linalg.lstsq(x, rows[["chosen", "probability"]].astype(float))[0]
    np.testing.assert_allclose(found["observed"][:4], slopes[:, 0], rtol=1e-3)
    np.testing.assert_allclose(found["predicted"][:4], slopes[:, 1], rtol=0.02)


def test_the_errors_allow_for_demand_shocks(right):
    shaken = fitted(replace(PLAIN, shock_sd=0.4))
    assert shaken.checks().at[0, "se"] > 1.5 * right.checks().at[0, "se"]


@pytest.mark.parametrize("constants", [{"consumers": 5}, {"trips": 2}, {"price_shock_sd": 0}])
def test_too_little_data_is_no_pass(constants):
    panel = dd.simulate(**{"consumers": 40, "categories": 2, "products": 3} | constants)
    after = dd.fit(panel, dd.Logit(), FEW).checks().query("check == 'after'")
    assert after["passed"].isna().all()
    assert (after["note"] == "too little data").all()
