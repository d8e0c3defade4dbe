"""Fits with a price test, in a world whose regular prices rose with demand."""

import numpy as np
import pandas as pd
import pytest
from store_world import PRODUCTS
from tested_world import FACTORS, WorldWithATest

import dyndemand as dd
from dyndemand.cli import main

pytestmark = pytest.mark.slow

WORLD = WorldWithATest(endogeneity=0.4)
NAME = "<b>spring</b>"
CHANGES = pd.DataFrame({"category": "tea", "product": ["b", "d"], "price_factor": [0.9, 1.1]})


@pytest.fixture(scope="module")
def fit():
    tables = {"attributes": PRODUCTS, "tests": WORLD.plan().assign(test=NAME)}
    return dd.fit(dd.read_sales(WORLD.sales(), covariates=["display"], **tables))


def lasting_effect(fit):
    """The forecast of the tested changes in all stores, as a multiple of the truth."""
    table = fit.planner(periods=4).evaluate(WORLD.plan().drop(columns=["store", "start", "end"]))
    sums = table.forecast.groupby("product")[["units_before", "units_after"]].sum()
    effect, true = np.log(sums["units_after"] / sums["units_before"]), WORLD.effect()
    return effect[list(FACTORS)] @ true / (true @ true)


def test_the_test_wins_where_history_misleads(fit):
    rows, true = fit.tests().query("learnt"), WORLD.effect()
    assert rows["product"].tolist() == list(FACTORS)
    assert np.log1p(rows["predicted"]) @ true / (true @ true) < 0.6
    assert any("Tests and history disagree" in each for each in fit.warnings())
    assert lasting_effect(fit) == pytest.approx(1, abs=0.15)


def test_the_test_wins_with_cards_and_totals_together():
    sales = WORLD.sales()
    prices = sales[["store", "time", "category", "product", "price", "display"]]
    given = {"totals": sales, "covariates": ["display"], "tests": WORLD.plan()}
    panel = dd.read_transactions(WORLD.purchases(), prices, **given)
    both = dd.fit(panel, dd.HierarchicalFactor(factors=4, inertia=False))
    assert both.tests().query("learnt")["product"].tolist() == list(FACTORS)
    assert lasting_effect(both) == pytest.approx(1, abs=0.15)


def test_no_drift_takes_up_the_tests_effect(fit):
    rows = fit.forecast(periods=1, by_store=True, draws=8)
    units = rows.groupby([rows["store"].isin(WORLD.treated + 1), "product"])["units_before"].sum()
    ratio = (units[True] / units[False]).to_numpy()
    assert ratio == pytest.approx(WORLD.arms_without_the_test(), rel=0.1)


def test_a_saved_fit_keeps_what_it_learnt_and_the_report_says_so(fit, tmp_path):
    fit.save(tmp_path / "model")
    opened = dd.load(tmp_path / "model")
    pd.testing.assert_frame_equal(opened.tests(), fit.tests())
    pd.testing.assert_frame_equal(opened.coefficients(), fit.coefficients())
    dd.write_report(opened, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Tests and history disagree in tea" in page
    assert "&lt;b&gt;spring" in page
    assert NAME not in page


def test_a_design_is_a_plan_and_a_test_as_it_is_written(fit, tmp_path, capsys):
    fit.save(tmp_path / "model")
    CHANGES.to_csv(tmp_path / "changes.csv", index=False)
    main(
        [
            "design-test",
            *(str(tmp_path / n) for n in ("model", "changes.csv")),
            "--out",
            str(tmp_path),
        ]
    )
    assert "in 8 of 16 stores for 8 weeks" in capsys.readouterr().out
    assert "What the test can show" in (tmp_path / "test_design.html").read_text(encoding="utf-8")
    outcome, cost = fit.planner().evaluate(tmp_path / "test_plan.csv"), tmp_path / "test_cost.csv"
    assert not [each for each in outcome.warnings if each.kind == "input"]
    assert outcome.promotion["margin_change"].iloc[-1] == pytest.approx(
        pd.read_csv(cost)["margin_change"].item()
    )
    longer = WorldWithATest(weeks=WORLD.weeks + 8).sales()
    tests = dd.read_sales(longer, tests=tmp_path / "test_plan.csv").tests
    assert (len(tests), tests["controls"].nunique()) == (16, 8)
    power = pd.read_csv(tmp_path / "test_power.csv").query("product == 'b'").set_index("weeks")
    assert power["power"][2] < power["power"][8]


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"store": 1}, {}, "draws those by lot"),
        ({}, {"stores": 16}, "from 1 to 15"),
        ({}, {"weeks": 13}, "Raise periods"),
        ({}, {"weeks": 0}, "whole number"),
    ],
)
def test_what_cannot_be_tested_is_refused(fit, columns, options, message):
    with pytest.raises(dd.InputError, match=message):
        fit.planner(draws=4).design_test(CHANGES.assign(**columns), **options)


def of_cards(**given):
    prices = WORLD.sales()[["store", "time", "category", "product", "price"]]
    return dd.fit(
        dd.read_transactions(WORLD.purchases(), prices, split="none", **given), dd.Logit()
    )


def test_cards_learn_from_a_test_and_count_it_once():
    fit = of_cards(tests=WORLD.plan())
    rows, true = fit.tests().query("learnt"), WORLD.effect()
    assert np.log1p(rows["fitted"]) @ true / (true @ true) == pytest.approx(1, abs=0.25)
    assert any("count through their price test" in note for note in fit.panel.notes)


def test_exact_evidence_sets_the_lasting_elasticity():
    fit = of_cards(
        evidence=pd.DataFrame({"product": ["b"], "elasticity": -4, "standard_error": 0.1})
    )
    assert fit.tests()["disagrees"].item()
    own = fit.deal_elasticities().query("product == 'b' and kind == 'regular'")["mean"].item()
    assert own == pytest.approx(-4, rel=0.15)
