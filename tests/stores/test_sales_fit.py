"""Fits of weekly sales, against the truth of a world whose form is not the model's."""

import numpy as np
import pandas as pd
import pytest
from store_world import FIRST, PRODUCTS, THANKSGIVING, StoreWorld

import dyndemand as dd
from dyndemand.report import tables
from dyndemand.report.comparison import Run, compare

WORLD, EACH = StoreWorld(), np.eye(len(PRODUCTS))
GOAL = 0.15  # of the effect of a deal, and of a lasting price


def read(sales, **options):
    return dd.read_sales(sales, covariates=["display"], attributes=PRODUCTS, **options)


def plan(product, factor, world=WORLD, deal=False):
    end = {"end": world.start + pd.Timedelta(days=6)} if deal else {}
    return pd.DataFrame({"category": ["tea"], "product": product, "price_factor": factor, **end})


def by_week(forecast, column):
    return forecast.groupby(["time", "product"])[column].sum().unstack().to_numpy()


def effects(fit, world, factor, deal):
    """The fit's and the true change in each product's units, during a deal or in the long run."""
    planner, week, found = fit.planner(periods=1 if deal else 20), 0 if deal else -1, []
    for j, product in enumerate(PRODUCTS["product"]):
        forecast = planner.evaluate(plan(product, factor, world, deal)).forecast
        ours = by_week(forecast, "units_after") / by_week(forecast, "units_before")
        true = world.future(1 + (factor - 1) * EACH[j], deal) / world.future()
        found.append([ours[week, j] - 1, true[week, j] - 1])
    return np.transpose(found)


def diversion_error(fit, world):
    """The share of a product's lost buyers that the fit sends to the wrong place."""
    table = fit.diversion().pivot(index="product", columns="diverted_to", values="mean")
    change = np.array([(world.future(1 + 0.001 * own) - world.future())[0] for own in EACH])
    true = np.c_[-change.sum(axis=1), change * (1 - EACH)] / -change.diagonal()[:, None]
    return np.abs(table.fillna(0).to_numpy() - true).sum(axis=1).mean() / 2


@pytest.fixture(scope="module")
def fit():
    return dd.fit(read(WORLD.sales()))


@pytest.mark.parametrize(
    ("factor", "deal"), [(0.85, True), (0.7, True), (0.92, False), (1.08, False)]
)
def test_deals_and_lasting_prices_have_their_true_effects(fit, factor, deal):
    ours, true = effects(fit, WORLD, factor, deal)
    assert np.mean(ours / true) == pytest.approx(1, abs=GOAL)


def test_it_converges_and_passes_its_checks(fit):
    assert fit.converged
    assert fit.warnings() == []
    assert fit.metrics()["backtest_deviance"] < fit.metrics()["baseline_backtest_deviance"] / 2


def test_weekly_units_are_within_five_percent(fit):
    ours = by_week(fit.forecast(periods=4), "units_before")
    assert np.abs(ours - WORLD.future()).sum() / ours.sum() < 0.05


def test_buyers_go_to_their_brand_first_and_some_buy_nothing(fit):
    table = fit.diversion().set_index(["product", "diverted_to"])["mean"]
    assert (table > 0).all()
    assert table.groupby("product").sum().to_numpy() == pytest.approx(1)
    assert table["a"].drop("(no purchase)").idxmax() == "b"
    assert diversion_error(fit, WORLD) < 0.15


def test_the_weeks_after_a_deal_sell_less(fit):
    total = fit.promotion(plan("a", 0.7, deal=True)).iloc[-1]
    change = WORLD.future(1 - 0.3 * EACH[0], deal=True) - WORLD.future()
    true = -change[1:].sum() / change[0, 0]
    assert total["later_weeks_share"] == pytest.approx(true, abs=0.07)


def test_the_stores_add_up_and_a_deal_in_one_stays_there(fit):
    changes = plan("a", 0.7, deal=True).assign(store=2)
    stores, chain = (fit.forecast(changes, periods=2, by_store=each) for each in (True, False))
    assert by_week(stores, "units_after") == pytest.approx(by_week(chain, "units_after"), rel=1e-4)
    lift = stores.query("product == 'a'").groupby("store")["units_change"].first()
    assert lift.drop(2).abs().sum() < 0.02 * lift[2]


def test_days_add_up_to_weeks_where_a_deal_begins_midweek(fit):
    changes = plan("c", 0.8).assign(start=WORLD.start + pd.Timedelta(days=3), kind="deal")
    days = by_week(fit.forecast(changes, periods=14, period="day"), "units_after")
    weeks = by_week(fit.forecast(changes, periods=2), "units_after")
    assert days.reshape(2, 7, -1).sum(axis=1) == pytest.approx(weeks, rel=1e-4)
    assert days[3, 2] > 1.5 * days[2, 2]


def test_elasticities_and_optimal_prices_are_those_of_a_forecast(fit):
    late = (
        fit.forecast(plan("a", 1.01), periods=26)
        .query("product == 'a'")[13:]
        .sum(numeric_only=True)
    )
    own = fit.long_run_elasticities().query("product == price_of")["mean"].iloc[0]
    assert np.log(late["units_after"] / late["units_before"]) / np.log(1.01) == pytest.approx(
        own, rel=0.05
    )
    best = fit.optimize_prices()  # at the costs in the sales
    factor = best.prices["price_after"] / best.prices["price_before"]
    changes = best.prices[["category", "product"]].assign(price_factor=factor)
    gain = by_week(fit.forecast(changes, periods=26), "margin_change")[13:].sum() / 13
    assert best.gains["profit_change"].iloc[-1] / WORLD.weeks == pytest.approx(gain, rel=0.05)


def test_the_predictive_interval_covers_weeks_that_the_fit_never_saw():
    later = StoreWorld(seed=1, weeks=WORLD.weeks + 20).sales()
    is_past = later["time"] < WORLD.start
    shelves = later[~is_past].drop(columns=["units", "cost"])
    planner = dd.fit(read(later[is_past])).planner(prices=shelves, periods=20, by_store=True)
    rows = later.merge((outcome := planner.evaluate()).forecast)
    inside = rows["units"].between(rows["units_predicted_lower"], rows["units_predicted_upper"])
    assert len(rows) == len(shelves)
    assert 0.9 <= inside.mean() <= 0.99
    below = (
        rows["units"]
        <= later.merge(outcome.quantiles([0.3]), on=["store", "product", "time"])["units_y"]
    )
    assert below.mean() == pytest.approx(0.3, abs=0.1)


def test_no_held_out_sale_moves_the_backtest_and_all_move_the_forecast(fit):
    sales = WORLD.sales()
    sales.loc[sales["time"] >= fit.backtest()["time"].min(), "units"] *= 2
    other = dd.fit(read(sales))
    assert other.backtest()["forecast"].to_numpy() == pytest.approx(fit.backtest()["forecast"])
    assert other.forecast(periods=1)["units_before"].sum() > 1.5 * WORLD.future()[0].sum()


def test_a_sweep_over_sales_is_ranked_by_its_validation_weeks():
    split = dd.Split(test_fraction=0.1, validation_fraction=0.1)
    scores = dd.fit(read(WORLD.sales(), split=split)).metrics()
    worse = {"validation_backtest_deviance": 1e6, "backtest_deviance": 0.0}
    runs = [
        Run(str(n), {"model.factors": n}, 0, "FINISHED", 0, scores | m)
        for n, m in enumerate([worse, {}])
    ]
    table = tables.cells(compare(runs))
    assert table.iloc[:, 0].tolist() == ["1", "0"]
    assert {"Validation deviance", "Test deviance"} <= set(table)


def test_a_warm_start_takes_fewer_steps_to_the_same_answer(fit):
    again = dd.fit(fit.panel, warm_start=fit)
    assert again.metrics()["steps"] < 0.8 * fit.metrics()["steps"]
    assert again.elasticities()["mean"].to_numpy() == pytest.approx(
        fit.elasticities()["mean"], rel=0.05
    )


def test_a_saved_fit_gives_the_same_answers(fit, tmp_path):
    fit.save(tmp_path / "model")
    again = dd.load(tmp_path / "model")
    for answer in ("forecast", "elasticities", "checks", "backtest", "form", "factors"):
        pd.testing.assert_frame_equal(getattr(again, answer)(), getattr(fit, answer)())
    assert "Stores" in str(again.summary())


@pytest.mark.parametrize(
    "question",
    [
        *("predict", "predict_next", "predict_incidence", "consumers", "switching_costs"),
        *("incidence", "stockouts", "store_elasticities", "willingness_to_pay"),
        *("scenario", "surplus", "target", "campaign"),
    ],
)
def test_a_question_about_households_says_what_it_needs(fit, question):
    given = [plan("a", 0.9)] if question in ("scenario", "surplus", "target", "campaign") else []
    with pytest.raises(dd.InputError, match=r"about households.*cards"):
        getattr(fit, question)(*given)


def test_a_model_or_a_method_for_other_data_is_refused_with_the_remedy(fit):
    with pytest.raises(dd.InputError, match="model=store_factor"):
        dd.fit(fit.panel, dd.Logit())
    with pytest.raises(dd.InputError, match="inference=svi"):
        dd.fit(fit.panel, inference=dd.NUTS())
    with pytest.raises(dd.InputError, match="read_sales"):
        dd.fit(dd.simulate(consumers=10, categories=1), dd.StoreFactor())
    with pytest.raises(dd.InputError, match="longer period"):
        dd.fit(read(StoreWorld(weeks=10).sales().head(6 * 36)))


def test_a_store_that_closed_is_left_out_and_one_with_a_gap_is_not(caplog):
    sales = WORLD.sales()
    weeks = (WORLD.start - sales["time"]).dt.days // 7
    gone = ((sales["store"] == 1) & (weeks <= 12)) | ((sales["store"] == 2) & (weeks <= 2))
    forecast = dd.fit(read(sales[~gone])).forecast(periods=1, by_store=True)
    assert sorted(set(forecast["store"])) == [2, 3, 4, 5, 6]
    assert "Left out 1 of the stores (such as 1)" in caplog.text


def test_prices_that_are_dated_a_week_late_fail_a_check():
    sales = WORLD.sales()
    late = sales.groupby(["store", "product"])[["price", "display"]].shift().bfill()
    assert any("placebo" in warning for warning in dd.fit(read(sales.assign(**late))).warnings())


@pytest.mark.slow
def test_many_stores_with_one_price_are_one_experiment():
    """Counted as so many, the 60 stores would give an interval a seventh as wide as one does."""

    def width(stores):
        sales = StoreWorld(stores=stores, zones=False, shock=0.25).sales()
        deals = dd.fit(read(sales, split="none")).deal_elasticities().query("kind == 'deal'")
        return (deals["upper"] - deals["lower"]).mean()

    assert width(60) > 0.5 * width(1)


@pytest.mark.slow
def test_costs_undo_the_bias_of_prices_that_follow_demand_and_a_holiday_comes_back():
    world = StoreWorld(seed=2, weeks=95, stores=9, endogeneity=0.25, feast=0.4)
    panel = read(world.sales(), instruments=["cost"], split="none")
    fit = dd.fit(panel, dd.StoreFactor(instruments=["cost"], holidays="US"))
    ours, true = effects(fit, world, 1.08, deal=False)
    assert np.mean(ours / true) == pytest.approx(1, abs=GOAL)
    assert fit.instruments().eval("priced_shock_lower > 0 and not weak").all()
    weeks = fit.forecast(periods=8).groupby("time")["units_before"].sum()
    assert weeks.idxmax() == FIRST + pd.Timedelta(weeks=THANKSGIVING + 53)


@pytest.mark.slow
def test_beside_cards_the_totals_answer_for_everyone(tmp_path):
    sales = WORLD.sales()
    how = {"totals": sales, "covariates": ["display"]}
    panel = dd.read_transactions(WORLD.purchases(), sales.drop(columns=["units", "cost"]), **how)
    dd.fit(panel, dd.HierarchicalFactor(factors=4, inertia=False)).save(tmp_path / "model")
    both = dd.load(tmp_path / "model")
    ours = by_week(both.forecast(periods=4), "units_before")
    assert np.abs(ours - WORLD.future()).sum() / ours.sum() < 0.05
    for factor, deal in ((0.75, True), (1.08, False)):
        assert np.divide(*effects(both, WORLD, factor, deal)).mean() == pytest.approx(1, abs=GOAL)
    # No attribute names the brands, so only the cards can show them.
    alone = dd.fit(dd.read_sales(sales, covariates=["display"]))
    assert diversion_error(both, WORLD) < diversion_error(alone, WORLD) / 2
    assert len(both.consumers()) > 0
    assert both.cards.totals is None
    dd.write_report(both, tmp_path / "report.html")
    share = panel.purchases.units.sum() / sales["units"].sum()
    assert f"The cards show {share:.0%} of the units" in (tmp_path / "report.html").read_text(
        "utf-8"
    )
    both.cards.save(tmp_path / "model")
    assert dd.load(tmp_path / "model").totals is None


@pytest.mark.slow
def test_the_payback_is_seen_through_shocks_that_cancel_in_the_total():
    """The products' shocks are three times the usual, and the total alone shows the dip."""
    world = StoreWorld(seed=11, shock=0.3, weeks=104, stores=12)
    planner = dd.fit(read(world.sales())).planner()
    ours = by_week(planner.evaluate(plan("c", 0.75, world, deal=True)).forecast, "units_change")
    true = world.future(1 - 0.25 * EACH[2], deal=True) - world.future()
    payback = [-each[1:].sum() / each[0].sum() for each in (ours, true)]
    assert payback[0] == pytest.approx(payback[1], abs=0.1)
