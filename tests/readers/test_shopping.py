"""Trips and instruments from users' files."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from reference import as_tables

import dyndemand as dd
from dyndemand.cli import main
from dyndemand.inference.base import PRICED, Estimate, Posterior
from dyndemand.inference.endogeneity import doubts_of
from dyndemand.models.pricing_equation import PricingEquation
from dyndemand.panel.diagnosis.identification import estimable
from dyndemand.panel.shopping import NO_PURCHASE
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.posterior.new_data.new_shocks import shocks_on
from dyndemand.runs.job import Job
from dyndemand.runs.launch import composed

PLAN = {"consumers": 60, "products": 4, "categories": 2, "trips": 12, "cost_shock_sd": 0.3}


@pytest.fixture(scope="module")
def simulated():
    return dd.simulate(**PLAN, incidence=True, split="time")


@pytest.fixture(scope="module")
def tables(simulated):
    purchases, prices = as_tables(simulated)
    trips = pd.MultiIndex.from_product([simulated.consumers, range(1, 13)])
    trips = trips.to_frame(index=False, name=["consumer", "time"])
    return purchases, prices.assign(cost=simulated.instruments["cost"]), trips


@pytest.fixture
def files(tables, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = ("purchases", "prices", "trips")
    for name, table in zip(names, tables, strict=True):
        table.rename(columns={"cost": "wholesale"}).to_csv(f"{name}.csv", index=False)
    return ["data=transactions", "model=logit", *(f"data.{name}={name}.csv" for name in names)]


def listing(panel):
    """Each trip's consumer and time, and whether it had a purchase."""
    trips = panel.shopping.trips
    rows = panel.consumers[trips.consumer], trips.time, trips.trip != NO_PURCHASE
    return list(zip(*rows, strict=True))


def rows(text, **constant):
    header, *lines = (line.split(",") for line in text.split())
    return pd.DataFrame(lines, columns=header).replace("", None).assign(**constant)


PRICES = rows("product,price a,1 b,2", category="c", time="2024-01-01")


def day(number, hour=0):
    return pd.Timestamp(2024, 1, number, hour)


def test_files_give_the_fit_that_the_simulators_own_panel_gives(simulated, tables):
    purchases, prices, trips = (table.sample(frac=1, random_state=0) for table in tables)
    panel = dd.read_transactions(purchases, prices, trips=trips)
    assert panel.fingerprint == dd.read_transactions(purchases, prices).fingerprint
    ordered = dd.read_transactions(*tables[:2], trips=tables[2])
    assert panel.shopping.fingerprint == ordered.shopping.fingerprint
    a, b = (dd.fit(p, dd.Logit(incidence=True), dd.SVI(draws=20)) for p in (panel, simulated))
    pd.testing.assert_frame_equal(a.predict_incidence(), b.predict_incidence(), atol=1e-3)
    assert not [warning for warning in a.warnings() if "data.trips" in warning]


def test_without_a_table_trips_include_those_whose_purchases_were_dropped():
    purchases = rows(
        """consumer,time,product,quantity
        x,2024-01-02,a,1 x,2024-01-02,unlisted,1 x,2024-01-03,unlisted,1 x,2024-01-04,a,0
        ,2024-01-04,a,0 y,2024-01-04,unlisted,1 x,2024-01-05,b,1 x,2024-01-05,a,1""",
        category="c",
    )
    panel = pickle.loads(pickle.dumps(dd.read_transactions(purchases, PRICES, split="none")))
    assert not panel.shopping.complete
    assert listing(panel) == [("x", day(n), n in (2, 5)) for n in (2, 3, 4, 5)]


@pytest.mark.parametrize(("others", "warns"), [(1.0, False), (0.03, True)])
def test_trips_are_said_to_be_missed_unless_other_lines_show_them(tables, others, warns):
    purchases, prices, trips = tables
    bags = trips.sample(frac=others, random_state=0).assign(category=0, product=1, split="train")
    lines = pd.concat([purchases[purchases["category"] == 1], bags])
    panel = dd.read_transactions(lines, prices, only_categories=[1], split="none")
    fit = dd.fit(panel, dd.Logit(incidence=True), dd.SVI(draws=20))
    assert any("are missed" in warning for warning in fit.warnings()) == warns


def test_what_is_dropped_and_added_is_counted():
    purchases = rows(
        "time 2024-01-02 2024-01-04 2024-01-06", consumer="x", category="c", product="a"
    )
    trips = rows(
        """consumer,time x,2024-01-01 x,2024-01-02 x,2024-01-03 x,2024-01-03 x,2024-01-06
        x,2024-01-07 y,2024-01-03"""
    )
    panel = dd.read_transactions(purchases, PRICES, trips=trips, split="none")
    assert listing(panel) == [("x", day(n), n != 3) for n in (2, 3, 4, 6)]
    for count in ("without a purchase: 1", "the last: 2", "a trip: 1", "lacks: 1", "trips: 4"):
        assert any(note.endswith(f"{count}.") for note in panel.notes), count


def test_trip_ids_match_within_a_day_and_a_purchase_does_not_show_in_the_time():
    purchases = pd.DataFrame({"time": [day(2, 18), day(3, 9)], "trip": [2, 1]})
    purchases = purchases.assign(consumer="x", category="c", product="a")
    trips = pd.DataFrame({"time": [day(2), day(2), day(3), day(3)], "trip": [1, 2, 1, 2]})
    panel = dd.read_transactions(purchases, PRICES, trips=trips.assign(consumer="x"), split="none")
    expected = [(2, False), (2, True), (3, True), (3, False)]
    assert listing(panel) == [("x", day(n), bought) for n, bought in expected]


@pytest.fixture(scope="module")
def chain():
    """Three stores with their own change logs, stock-outs, levels, costs and a rare tail."""
    rng = np.random.default_rng(0)
    keys = [["c", "d"], list("pqrst"), ["n", "s", "w"], range(1, 9)]
    prices = pd.MultiIndex.from_product(keys).to_frame(
        False, ["category", "product", "store", "time"]
    )
    prices = prices[(prices["time"] == 1) | (rng.random(len(prices)) < 0.5)]
    size = len(prices)
    prices = prices.assign(
        price=rng.uniform(1, 2, size) + (prices["store"] == "n"),
        cost=rng.random(size),
        display=rng.choice(["none", "end", "front"], size),
        flat=1.0,
        available=rng.random(size) < 0.85,
    )
    trips = pd.MultiIndex.from_product([range(40), range(1, 9)]).to_frame(
        False, ["consumer", "time"]
    )
    trips["store"] = rng.choice(keys[2], len(trips))
    purchases = trips.merge(pd.DataFrame({"category": keys[0]}), how="cross").sample(
        frac=0.6, random_state=0
    )
    purchases["product"] = rng.choice(keys[1], len(purchases), p=[0.3, 0.3, 0.3, 0.05, 0.05])
    return purchases, prices, trips


@pytest.mark.parametrize("action", ["pool", "drop"])
def test_a_trip_meets_the_shelf_of_its_purchases(chain, action):
    panel = dd.read_transactions(
        *chain[:2],
        trips=chain[2],
        covariates=["flat", "display"],
        instruments=["other_stores", "cost"],
        rare={"min_purchases": 20, "action": action},
    )
    panel, trips = estimable(panel), panel.shopping.trips
    assert (list(panel.catalog.sizes), len(panel.covariates)) == ([4, 4], 2)
    place = {key: n for n, key in enumerate(zip(trips.consumer, trips.trip, strict=True))}
    for category in (0, 1):
        shelves, shelf = panel.shopping.shelves(category, trips)
        bought = panel.purchases.take(panel.purchases.category == category)
        met = shelf[[place[key] for key in zip(bought.consumer, bought.trip, strict=True)]]
        found = {"available": shelves.available, **shelves.by_name}
        wanted = {
            "available": panel.shelves.available,
            **panel.shelves.by_name,
            **panel.instruments,
        }
        for name, values in wanted.items():
            np.testing.assert_array_equal(
                found[name].reshape(-1, 4)[met], values.reshape(-1, 4)[bought.shelf]
            )


def test_a_mixed_logit_with_both_options_and_a_pool_predicts_its_own_files(chain):
    options = {"covariates": ["display"], "instruments": ["cost"]}
    panel = dd.read_transactions(*chain[:2], rare={"min_purchases": 20}, **options)
    fit = dd.fit(panel, dd.MixedLogit(incidence=True, instruments=["cost"]), dd.SVI(draws=20))
    assert any("data.trips" in warning for warning in fit.warnings())
    again = fit.predict(dd.read_transactions(*chain[:2], **options))
    both = fit.predict().merge(again, on=["consumer", "time", "category", "product"])
    assert len(both) == len(fit.predict())
    np.testing.assert_allclose(both["probability_x"], both["probability_y"], atol=1e-5)


def test_other_stores_matches_a_loop_over_the_price_rows(chain):
    purchases, prices, _ = chain
    panel = dd.read_transactions(purchases, prices, instruments="other_stores")
    expected, alone = [], 0
    for row in prices.itertuples():
        own = prices.query("category == @row.category and product == @row.product")
        offered = own[own["available"]]
        others = (
            own[(own["store"] != row.store) & (own["time"] <= row.time)].groupby("store").last()
        )
        gaps = (others["price"] - offered.groupby("store")["price"].mean())[lambda gap: gap.notna()]
        gaps = gaps[others["available"].reindex(gaps.index)]
        alone += row.available and gaps.empty
        expected.append(row.available * (offered["price"].mean() + gaps.sum() / max(len(gaps), 1)))
    np.testing.assert_allclose(panel.shopping.prices.log.values[1], expected)
    assert any(note.endswith(f"mean price: {alone}.") for note in panel.notes)
    assert panel.shelves.names == ("price",)


def test_stores_with_the_same_prices_get_a_warning_and_keep_their_own_shocks(tables):
    purchases, prices, _ = tables
    purchases = purchases.assign(store=purchases["consumer"] % 2)
    prices = prices.merge(pd.DataFrame({"store": [0, 1]}), how="cross")
    panel = dd.read_transactions(purchases, prices, instruments="other_stores")
    equation = PricingEquation.of(panel, ("other_stores",))
    assert "move as one in 2 of 2 categories" in doubts_of(equation)[-1]
    shock = np.arange(float(panel.shelves.start[-1]))
    estimate = Estimate(Posterior(joint={PRICED: np.zeros((1, 2))}), {}, shock=shock)
    found = shocks_on(
        panel, FittedModel.of(dd.Logit(instruments="other_stores"), estimate, panel, 0, 2)
    )
    np.testing.assert_array_equal(found[panel.chosen_cell], shock[panel.chosen_cell])


def test_long_and_wide_files_share_the_shelves_of_the_transactions(tables):
    purchases, prices, _ = tables
    long = purchases.rename(columns={"product": "choice"}).merge(prices)
    long = long.assign(occasion=long["time"], chosen=long["choice"] == long["product"])
    wide = long.pivot_table(
        ["price", "cost"], ["consumer", "time", "category", "choice"], "product"
    )
    wide = wide.set_axis([f"{name}_{product}" for name, product in wide], axis=1).reset_index()
    expected = dd.read_transactions(purchases, prices, instruments=["cost"])
    for read, table in ((dd.read_long, long), (dd.read_wide, wide)):
        panel = read(table, instruments=["cost"])
        np.testing.assert_array_equal(panel.purchases.shelf, expected.purchases.shelf)
        np.testing.assert_array_equal(panel.shelves.values, expected.shelves.values)
        np.testing.assert_array_equal(panel.instruments["cost"], expected.instruments["cost"])
        with pytest.raises(dd.InputError, match="other_stores"):
            read(table, instruments=["other_stores"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(consumer=t["consumer"] + 100), "No consumer here has a purchase"),
        (lambda t: t.assign(time=t["time"] + 0.5), "neither are 100% of all trips"),
        (lambda t: t.assign(time=t["time"] + 50), "No trip lies among the purchases"),
        (lambda t: t.assign(time="2024-01-01"), "dates in one and numbers in the other"),
        (lambda t: t.drop(columns="store"), "no column 'store' in the trips"),
        (lambda t: t.assign(store="x" + t["store"]), "another store"),
    ],
)
def test_trips_that_do_not_match_are_refused(chain, change, message):
    with pytest.raises(dd.InputError, match=message):
        dd.read_transactions(*chain[:2], trips=change(chain[2]))


def test_what_cannot_be_an_instrument_is_refused(tables):
    purchases, prices, _ = tables
    paid, gap = (
        purchases.merge(prices),
        prices.assign(cost=prices["cost"].where(prices["time"] > 1)),
    )
    for files, options, message in [
        ((paid,), {"instruments": "cost"}, "data.prices=FILE"),
        ((purchases, prices), {"instruments": "costs"}, "no column 'costs'.*closest: cost"),
        ((purchases, prices), {"instruments": "other_stores"}, "two or more stores"),
        ((purchases, prices), {"instruments": "price"}, "layout's own"),
        ((purchases, prices), {"instruments": "cost", "covariates": "cost"}, "also a covariate"),
        ((purchases, gap), {"instruments": "cost"}, "row 1, column 'cost' is empty"),
    ]:
        with pytest.raises(dd.InputError, match=message):
            dd.read_transactions(*files, **options)


def test_the_job_key_covers_the_trips_only_with_incidence(files, tables, tmp_path):
    def keys():
        options = ([], ["model.incidence=true"])
        return [Job(composed([*files, *option]), tmp_path, "").key for option in options]

    before = keys()
    tables[2].merge(tables[0][["consumer", "time"]]).to_csv("trips.csv", index=False)
    assert [a == b for a, b in zip(before, keys(), strict=True)] == [True, False]


@pytest.mark.parametrize("command", ["check", "train"])
def test_a_model_that_the_data_cannot_serve_starts_no_run(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match="no instrument 'cost'"):
        main([command, "model=logit", "model.instruments=[cost]"])
    assert not (tmp_path / "mlruns").exists()


def test_the_commands_need_only_the_models_keys(files, tables, tmp_path, capsys):
    options = ["model.incidence=true", "model.instruments=[cost]", "+data.columns.cost=wholesale"]
    main(["check", *files, *options])
    assert "wholesale (as cost)" in capsys.readouterr().out
    main(["train", *files, *options, "inference.draws=40", "hydra.run.dir=run"])
    assert "incidence_log_loss" in json.loads((tmp_path / "run/metrics.json").read_text())
    report = (tmp_path / "run/report.html").read_text()
    assert all(f'<section id="{name}">' in report for name in ("incidence", "instruments"))

    tables[1].drop(columns="cost").to_csv("bare.csv", index=False)
    for prices in ("prices.csv", "bare.csv"):
        capsys.readouterr()
        main(
            ["predict", "run", "--purchases", "purchases.csv", "--prices", prices, "--out", "p.csv"]
        )
        assert ("lack an instrument" in capsys.readouterr().out) == (prices == "bare.csv")
    loaded = dd.load("run")
    with pytest.raises(dd.InputError, match="saved model keeps no such prices"):
        dd.fit(loaded.panel, loaded.model)
