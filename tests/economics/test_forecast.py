"""Forecasts add up, follow their tables, refuse mistakes, and survive saving."""

import re

import numpy as np
import pandas as pd
import pytest

import dyndemand as dd
from dyndemand.cli import main
from dyndemand.datasets.households import Households
from dyndemand.report.formats import significant

WORLD = Households(seed=1, consumers=300, categories=2, products=3, weeks=40, stores=2)
CUT = WORLD.cut().head(1)
FIRST = WORLD.day(7 * WORLD.weeks)
FEW = {"draws": 4}
COSTS = pd.DataFrame({"category": [1, 1, 1], "product": [1, 2, 3], "cost": [1.5, 1.6, 2.8]})


@pytest.fixture(scope="module")
def fit():
    model = dd.Logit(incidence=True, quantity=True)
    return dd.fit(dd.read_transactions(**WORLD.tables()), model, dd.SVI(draws=40))


@pytest.fixture(scope="module")
def weeks(fit):
    return fit.forecast(CUT, costs=COSTS, **FEW)


@pytest.fixture(scope="module")
def total(fit):
    return fit.promotion(CUT, costs=COSTS, **FEW).iloc[-1]


@pytest.fixture(scope="module")
def saved(fit, tmp_path_factory):
    fit.save(folder := tmp_path_factory.mktemp("model"))
    return folder


def test_without_changes_it_covers_all_categories_from_the_day_after_the_data(fit):
    table = fit.forecast(periods=3, **FEW)
    assert len(table) == 2 * 3 * 3
    assert table["time"].unique().tolist() == list(pd.date_range(FIRST, periods=3, freq="7D"))
    assert table["units_after"].equals(table["units_before"])
    assert not table["units_change_upper"].any()
    assert (table["units_before_lower"] < table["units_before_upper"]).all()
    assert not table.filter(like="margin").size
    price = table["revenue_before"] / table["units_before"]
    assert price.to_numpy() == pytest.approx(WORLD.regular.ravel().repeat(3), rel=1e-5)


def test_days_add_up_to_weeks_and_to_months(fit, weeks):
    days = fit.forecast(CUT, periods=84, period="day", **FEW)
    columns = ["units_before", "units_after", "revenue_change"]
    summed = days.groupby(["product", (days["time"] - FIRST).dt.days // 7])[columns].sum()
    assert summed.to_numpy() == pytest.approx(weeks[columns].to_numpy(), rel=1e-4, abs=1e-3)
    month = fit.forecast(CUT, periods=1, period="month", **FEW)
    within = days[days["time"] < FIRST + pd.DateOffset(months=1)].groupby("product")[columns].sum()
    assert month[columns].to_numpy() == pytest.approx(within.to_numpy(), rel=1e-3)
    by_weekday = days.groupby(days["time"].dt.day_name())["units_before"].sum()
    assert by_weekday["Saturday"] / by_weekday["Sunday"] == pytest.approx(1.7 / 0.6, rel=0.15)


def test_products_add_up_to_the_category_and_sources_to_the_lift(weeks, total):
    for name in ("units_before", "units_change", "revenue_after", "margin_change"):
        assert weeks[name].sum() == pytest.approx(total[name])
    during = weeks["time"] <= CUT["end"].item()
    own = weeks["product"] == 1
    assert total["lift"] == pytest.approx(weeks.loc[during & own, "units_change"].sum())
    assert total["other_products"] == pytest.approx(-weeks.loc[during & ~own, "units_change"].sum())
    assert total["later_weeks"] == pytest.approx(-weeks.loc[~during, "units_change"].sum())
    assert total["growth"] == pytest.approx(total["units_change"])
    assert total.filter(regex="_share$").sum() == pytest.approx(1)
    assert total.filter(regex="_share$").min() > 0


def test_money_is_units_times_the_days_prices_and_costs(fit):
    later = COSTS.head(1).assign(cost=2.0, time=FIRST + pd.Timedelta(days=7))
    table = fit.forecast(CUT, costs=pd.concat([COSTS, later]), periods=3, **FEW).head(3)
    price = WORLD.regular[0, 0] * np.array([0.75, 0.75, 1])
    assert table["revenue_after"].to_numpy() == pytest.approx(table["units_after"] * price)
    margin = table["units_after"] * (price - [1.5, 2, 2])
    assert table["margin_after"].to_numpy() == pytest.approx(margin, abs=1e-4)


def test_the_funding_makes_up_for_the_loss(total):
    assert total["chance_of_loss"] == 1
    funded = total["break_even_funding"] * total["promoted_after"]
    assert funded == pytest.approx(-total["margin_change"])


def test_stores_add_up_and_a_change_stays_in_its_store(fit, weeks):
    both = fit.forecast(CUT, by_store=True, **FEW)
    summed = both.groupby(["product", "time"])["units_after"].sum()
    assert summed.to_numpy() == pytest.approx(weeks["units_after"], rel=1e-5)
    one = fit.promotion(CUT.assign(store=2), by_store=True, **FEW)
    assert one["store"].tolist() == [1, 2, None]
    assert one["units_change"].iloc[0] == 0 < one["lift"].iloc[1]


def test_a_price_list_acts_like_the_same_change(fit, weeks):
    regular, days = WORLD.regular[0, 0], [FIRST, FIRST + pd.Timedelta(days=14)]
    prices = {"category": 1, "product": 1, "time": days, "price": [0.75 * regular, regular]}
    listed = fit.forecast(prices=pd.DataFrame(prices), **FEW).query("category == 1")
    # They differ in the habits against which a shelf's value is measured, and in the pauses.
    assert listed["units_before"].to_numpy() == pytest.approx(weeks["units_after"], rel=0.03)


def test_a_later_start_sees_the_same_weeks(fit, weeks):
    late = fit.forecast(CUT, start=FIRST + pd.Timedelta(days=7), periods=11, **FEW)
    same = weeks[weeks["time"] > FIRST]
    assert late["units_after"].to_numpy() == pytest.approx(same["units_after"], rel=1e-5)


def test_it_may_start_on_the_datas_last_date(fit):
    early = fit.forecast(start=FIRST - pd.Timedelta(days=1), periods=8, period="day", **FEW)
    usual = fit.forecast(periods=7, period="day", **FEW)
    same = early.loc[early["time"] >= FIRST, "units_before"]
    assert same.to_numpy() == pytest.approx(usual["units_before"], rel=0.1)


def test_a_delisted_product_sells_nothing(fit):
    gone = fit.forecast(CUT.drop(columns="price_factor").assign(available=0), periods=3, **FEW)
    assert (gone["units_after"].head(3) > 0).tolist() == [False, False, True]
    assert (gone.query("product > 1 and time == @FIRST")["units_change"] > 0).all()


def test_the_scale_is_a_factor_or_the_retailers_sales(fit, total):
    sold = WORLD.tables()["purchases"].query("category == 1")["quantity"].sum()
    for scale in (50, pd.DataFrame({"category": [1], "units": [50 * sold]})):
        scaled = fit.promotion(CUT, scale=scale, **FEW).iloc[-1]
        assert scaled["lift"] == pytest.approx(50 * total["lift"], rel=1e-5)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"changes": CUT.assign(start="2023-13-45")}, "column 'start'.*a date such as"),
        ({"changes": CUT.assign(end="2020-01-01")}, "lies before start.*Correct the dates"),
        ({"changes": CUT.assign(start="2023-02-01", end="2023-02-07")}, "Give it later dates"),
        ({"changes": CUT.assign(start="2024-06-03", end=None)}, "Set start to that day"),
        ({"changes": CUT.assign(product=9)}, "no such product"),
        ({"changes": CUT.assign(store=9)}, "column 'store'"),
        ({"changes": CUT.assign(from_trip=1)}, "columns start and end"),
        ({"changes": pd.concat([CUT, CUT.assign(price_factor=0.5)])}, "already set"),
        ({"changes": CUT, "costs": COSTS.head(2)}, "no row for 1 product .1/3.*add a cost"),
        ({"start": "soon"}, "Write a date such as"),
        ({"start": "2023-03-01"}, "Start later"),
        ({"periods": 0}, "whole number"),
        ({"periods": 900}, "Lower periods"),
        ({"period": "year"}, "day, week, month"),
        ({"scale": -1}, "above 0"),
        ({"scale": pd.DataFrame({"category": [1], "units": [5]})}, "no row for the category"),
    ],
)
def test_a_mistake_gets_its_remedy(fit, given, message):
    with pytest.raises(dd.InputError, match=message):
        fit.forecast(**given)


def test_quantities_need_their_options_and_their_column(fit):
    tables = WORLD.tables()
    plain = dd.fit(dd.read_transactions(**tables), dd.Logit(), dd.SVI(draws=40))
    for ask in (plain.forecast, plain.backtest, lambda: plain.promotion(CUT)):
        with pytest.raises(dd.InputError, match=r"model\.incidence=true model\.quantity=true"):
            ask()
    assert "cannot shrink" in plain.optimize_prices(COSTS.assign(fixed=[0, 0, 1])).warnings[0]
    with pytest.raises(dd.InputError, match="incidence"):
        dd.Logit(quantity=True)
    tables["purchases"] = tables["purchases"].drop(columns="quantity")
    with pytest.raises(dd.InputError, match=r"data\.columns\.quantity"):
        dd.fit(dd.read_transactions(**tables), fit.model)


def test_short_data_are_refused_or_warned_of_and_so_is_a_lone_product(fit, caplog):
    def early(days):
        tables = WORLD.tables()
        del tables["attributes"]
        tables = {name: table[table["time"] < WORLD.day(days)] for name, table in tables.items()}
        for name in ("purchases", "prices"):
            tables[name] = tables[name].query("category == 2 or product == 1")
        return dd.fit(dd.read_transactions(**tables), fit.model, dd.SVI(draws=4))

    with pytest.raises(dd.InputError, match="needs 28 days"):
        early(14)
    early(42).forecast(CUT.drop(columns=["start", "end"]), periods=1)
    assert "too few to tell newcomers" in caplog.text
    assert "There is one product in 1 of 2 categories (1)" in caplog.text


def test_a_short_horizon_is_warned_of(fit, caplog):
    fit.promotion(CUT, periods=3, **FEW)
    assert "before households have used their stock" in caplog.text


def test_the_backtest_has_the_files_own_sales_and_beats_the_means(fit):
    table, lines = fit.backtest(), WORLD.tables()["purchases"]
    first, weeks = table["time"].min(), table["time"].nunique()
    lines["week"] = (lines["time"] - first).dt.days // 7
    sold = lines[lines["week"].between(0, weeks - 1)].groupby(["category", "product", "week"])
    assert table["actual"].tolist() == sold["quantity"].sum().tolist()
    errors = table[["forecast", "own_mean"]].sub(table["actual"], axis=0).abs().mean()
    assert errors["forecast"] < errors["own_mean"]
    assert fit.metrics()["backtest_deviance"] < fit.metrics()["baseline_backtest_deviance"]


def test_the_backtest_knows_no_held_out_purchase(fit):
    tables = WORLD.tables()
    later = tables["purchases"]["time"] >= fit.backtest()["time"].min()
    tables["purchases"].loc[later, "quantity"] *= 3
    other = dd.fit(dd.read_transactions(**tables), fit.model, fit.inference).backtest()
    assert other["actual"].sum() == 3 * fit.backtest()["actual"].sum()
    assert other["forecast"].to_numpy() == pytest.approx(fit.backtest()["forecast"], rel=1e-3)


def test_a_saved_model_forecasts_alike(fit, saved, weeks):
    loaded = dd.load(saved)
    pd.testing.assert_frame_equal(loaded.forecast(CUT, costs=COSTS, **FEW), weeks)
    pd.testing.assert_frame_equal(loaded.backtest(), fit.backtest())


def test_incidence_in_new_files_is_that_of_the_same_held_out_trips(fit, saved, tmp_path, capsys):
    held_out, arguments = fit.predict_incidence(), ["predict", str(saved)]
    for name, table in WORLD.tables().items():
        if name != "attributes":
            later = table[table["time"] >= held_out["time"].min()] if name != "prices" else table
            later.to_csv(tmp_path / f"{name}.csv", index=False)
            arguments += [f"--{name}", str(tmp_path / f"{name}.csv")]
    main([*arguments, "--out", str(tmp_path / "buying.parquet")])
    assert re.search(
        r"Predicted [\d,]+ purchases of \d+ consumers, who made", capsys.readouterr().out
    )
    both = held_out.merge(pd.read_parquet(tmp_path / "buying.parquet"), on=list(held_out)[:3])
    assert len(both) == len(held_out)
    assert both["bought_x"].equals(both["bought_y"])
    assert (both["probability_x"] - both["probability_y"]).abs().mean() < 0.005


def test_optimal_prices_count_units_and_the_pantry(fit):
    """Product 3 is the pack of twice the size."""
    costs, volume = (
        COSTS.assign(lower=0.8 * WORLD.regular[0], upper=0.8 * WORLD.regular[0]),
        [1, 1, 2],
    )
    soon, late = (fit.optimize_prices(costs, h, draws=9).prices for h in ("next_trip", "long_run"))
    sold = WORLD.tables()["purchases"].query("category == 1")["quantity"].sum()
    assert late["units_before"].sum() == pytest.approx(sold, rel=0.15)
    more = [(each["units_after"] - each["units_before"]) @ volume for each in (late, soon)]
    assert 0 < more[0] < more[1] / 2


def test_the_command_writes_tables_and_a_page(saved, total, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    CUT.to_csv("plan.csv", index=False)
    COSTS.to_csv("costs.csv", index=False)
    main(["forecast", str(saved), "plan.csv", "--costs", "costs.csv", "--draws", "4", "--out", "o"])
    sentence, *rest = capsys.readouterr().out.splitlines()
    assert re.fullmatch(
        r"25% off .* 9 October 2023 to 22 October 2023 raises the units .* lowers .*", sentence
    )
    assert "Starts from regular prices:" in rest
    assert pd.read_csv("o/promotion.csv")["lift"].iloc[-1] == pytest.approx(total["lift"])
    page = (tmp_path / "o/forecast.html").read_text(encoding="utf-8")
    assert page.index(sentence) < page.index("Sales by week") < page.index("Where the lift comes")
    main(["forecast", str(saved), "--periods", "2", "--draws", "2", "--out", "o"])
    assert {path.name for path in (tmp_path / "o").iterdir()} == {"forecast.csv", "forecast.html"}
    page = (tmp_path / "o/forecast.html").read_text(encoding="utf-8")
    by_category = page[page.index("By category") : page.index("By week")]
    for units in pd.read_csv("o/forecast.csv").groupby("category")["units_before"].sum():
        assert f"<td>{significant(units)}<" in by_category


def test_the_report_has_the_backtest(fit, tmp_path):
    dd.write_report(fit, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert 'id="backtest"' in page
    assert "Own mean" in page
