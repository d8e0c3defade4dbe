from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from markets import EVERY_TERM, LAST_CHOICE, Shopper, hard_panel, known_fit
from scipy.special import logsumexp

import dyndemand as dd
from dyndemand.cli.scenario import write_scenario
from dyndemand.engines.fused.futures import FUTURES

CHANGES = pd.DataFrame(
    [
        {"product": 0, "price_factor": 0.5, "promo": 2, "to_trip": 2},
        {"product": 1, "available": 0, "from_trip": 2, "to_trip": 2},
        {"product": 2, "price": 1.25, "from_trip": 3},
    ]
).assign(category=1)


@pytest.fixture(scope="module")
def panel():
    return hard_panel()


@pytest.fixture(scope="module")
def shop():
    """A logit on a shop's own files. Barley has left the shelf by the end."""
    prices = pd.DataFrame(
        [
            ("milk", "oat", 1, 2.0, 1),
            ("milk", "oat", 3, 3.0, 1),
            ("milk", "soy", 1, 1.0, 1),
            ("milk", "barley", 1, 4.0, 1),
            ("milk", "barley", 4, 4.0, 0),
            ("tea", "green", 1, 1.0, 1),
            ("tea", "black", 1, 2.0, 1),
        ],
        columns=["category", "product", "time", "price", "available"],
    )
    purchases = pd.DataFrame(
        [
            *[("ann", time, "milk", "oat") for time in (1, 2)],
            *[("bob", time, "milk", "soy") for time in (1, 3)],
            ("bob", 5, "tea", "green"),
        ],
        columns=["consumer", "time", "category", "product"],
    )
    panel = dd.read_transactions(purchases, prices, split="none")
    return known_fit(panel, dd.Logit(), spread=0.05, draws=40, beta=[-1, 1])


def offers_of(shopper, trips):
    """CHANGES, written out by hand."""
    offers = []
    for trip in range(1, trips + 1):
        values, available = shopper.values.copy(), shopper.available.copy()
        if trip <= 2:
            values[:, 0] = values[0, 0] / 2, 2
        else:
            values[0, 2] = 1.25
        available[1] = trip != 2
        offers.append((values, available))
    return offers


@pytest.mark.parametrize(
    ("model", "draws", "tolerance"),
    [
        (LAST_CHOICE, 2, 1e-5),
        (dd.MixedLogit(), 2, 1e-5),
        # Four standard errors of a mean of probabilities, whose deviation is at most a half.
        (EVERY_TERM, 100, 4 * 0.5 / np.sqrt(100 * FUTURES)),
    ],
)
def test_paths_match_a_sum_over_all_sequences_of_choices(panel, model, draws, tolerance):
    fit, trips = known_fit(panel, model, draws=draws), 5
    table, shoppers = fit.scenario(CHANGES, trips), Shopper.all_of(fit, 1)
    assert len({shopper.shelf for shopper in shoppers}) == 2
    for side in ("before", "after"):
        share, revenue = 0, 0
        for shopper in shoppers:
            offers = [(shopper.values, shopper.available)] * trips
            offers = offers if side == "before" else offers_of(shopper, trips)
            shares = shopper.shares(offers)
            share += shares / len(shoppers)
            revenue += shares * [values[0] for values, _ in offers]
        np.testing.assert_allclose(table[f"share_{side}"], share.T.ravel(), atol=tolerance)
        dearest = 3 * len(shoppers)
        np.testing.assert_allclose(
            table[f"revenue_{side}"], revenue.T.ravel(), atol=dearest * tolerance
        )


@pytest.mark.parametrize("model", [LAST_CHOICE, EVERY_TERM])
def test_shares_sum_to_one_and_no_change_has_no_effect(panel, model):
    fit = known_fit(panel, model, spread=0.1, draws=3)
    same = pd.DataFrame({"category": [0, 2], "product": 0, "price_factor": 1, "to_trip": 2})
    table = fit.scenario(pd.concat([CHANGES, same]), 6)
    sums = table.groupby(["category", "trip"])[["share_before", "share_after"]].sum()
    np.testing.assert_allclose(sums, np.ones((18, 2)), rtol=1e-5)
    assert not table.query("category != 1").filter(like="_change").to_numpy().any()
    assert not fit.surplus(same)[["mean", "lower", "upper"]].to_numpy().any()
    alone = table.query("category == 1").reset_index(drop=True)
    pd.testing.assert_frame_equal(fit.scenario(pd.concat([CHANGES, same]), 6, category=1), alone)


def test_a_promotion_leaves_no_trace_without_inertia(panel):
    fit = known_fit(panel, dd.MixedLogit(inertia=False))
    lift = fit.scenario(CHANGES[:2], 4).groupby("trip")["share_change"].max()
    assert (lift[[1, 2]] > 0.01).all()
    np.testing.assert_allclose(lift[[3, 4]], 0, atol=1e-6)


def test_surplus_is_the_change_in_the_log_sum_over_the_price_coefficient(panel):
    fit = known_fit(panel, dd.Logit(), beta=[-1, 0.5, 1])
    expected = [
        [
            (
                logsumexp(s.utility([], [offer]))
                - logsumexp(s.utility([], [(s.values, s.available)]))
            )
            / -s.slope[0]
            for offer in offers_of(s, 3)
        ]
        for s in Shopper.all_of(fit, 1)
    ]
    table = fit.surplus(CHANGES)
    assert table["from_trip"].tolist() == [1, 2, 3]
    assert table["to_trip"].tolist() == [1, 2, pd.NA]
    np.testing.assert_allclose(table["mean"], np.mean(expected, axis=0), atol=1e-5)


def test_a_scenario_starts_at_the_shelves_where_the_data_end(shop):
    table = shop.scenario(pd.DataFrame([{"category": "milk", "product": "oat", "price": 2}]), 1)
    table = table.set_index("product")
    assert table.loc["barley", "share_before"] == 0
    assert table.loc["oat", "revenue_before"] == pytest.approx(2 * 3 * table["share_before"]["oat"])
    oat = table.loc["oat"]
    assert 0 < oat["share_change_lower"] < oat["share_change"] < oat["share_change_upper"]


@pytest.mark.parametrize(("last_prices", "met"), [([5, 7], [3, 5, 7]), ([5, 5], [5, 5, 5])])
def test_in_a_long_file_consumers_share_a_last_shelf_only_if_they_did(last_prices, met):
    visits = [("a", 1, 3), ("b", 1, 3), ("b", 2, last_prices[0]), ("c", 2, last_prices[1])]
    rows = [
        (*visit[:2], visit[1], product, visit[2], product == "x")
        for visit in visits
        for product in "xy"
    ]
    table = pd.DataFrame(
        rows, columns=["consumer", "occasion", "time", "product", "price", "chosen"]
    )
    fit = known_fit(dd.read_long(table, split="none"), dd.Logit())
    result = fit.scenario(pd.DataFrame({"product": ["x"], "price_factor": [1]}), 1)
    assert result["revenue_before"].sum() == pytest.approx(sum(met))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("product,price\nmilk,oats,1", "row 2.*'milk' has no such product. The closest: oat"),
        ("product,price\nmlik,oat,1", "no such category. The closest: milk"),
        ("product,price\ntea,oat,1", "Use one of: black, green"),
        ("product,price_facter\nmilk,oat,1", "Did you mean 'price_factor'"),
        ("price\nmilk,1", "no column 'product'"),
        ("product,price,to_trip\nmilk,oat,,2", "row 2, nothing is changed"),
        ("product,price\nmilk,oat,-1", "cannot be negative"),
        ("product,price\nmilk,oat,cheap", "holds 'cheap'"),
        ("product,price_factor\nmilk,oat,-0.15", "write 0.85, 85% or -15% for a cut"),
        ("product,price,price_factor\nmilk,oat,1,1", "has a price too"),
        ("product,available\nmilk,oat,maybe", "Write 1 or 0"),
        ("product,price,from_trip\nmilk,oat,1,0", "next purchase is trip 1"),
        ("product,price,to_trip\nmilk,oat,1,1.5", "whole number"),
        ("product,price,from_trip,to_trip\nmilk,oat,1,3,2", "before from_trip"),
        (
            "product,price,price_factor,from_trip\nmilk,oat,1,,\nmilk,oat,,0.9,4",
            "row 3, the product's price on trip 4 is already set by row 2",
        ),
        ("product,available,from_trip\nmilk,oat,0,\nmilk,soy,no,3", "trip 3.*nothing to buy"),
    ],
)
def test_a_mistake_in_the_changes_is_explained(shop, tmp_path, rows, message):
    (path := tmp_path / "changes.csv").write_text(f"category,{rows}\n")
    with pytest.raises(dd.InputError, match=message):
        write_scenario(shop, path, 3, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("row", "warning"),
    [
        ({"product": "oat", "price": 2.0}, None),
        ({"product": "barley", "price": 4.0, "available": True}, None),
        (
            {"product": "oat", "price_factor": 0.5},
            "price 1.5 lies outside those seen in training, 2 to 3",
        ),
        ({"product": "oat", "price": 3.1}, "price 3.1 lies outside"),
        ({"product": "barley", "price": 4.0}, "not on the shelf, so its price has no effect"),
        ({"product": "barley", "available": True}, "its average of 4 stands in"),
        ({"product": "oat", "price": 2.0, "from_trip": 4}, "starts after trip 3"),
    ],
)
def test_a_doubtful_change_gets_a_warning(shop, caplog, row, warning):
    shop.scenario(pd.DataFrame([{"category": "milk", **row}]), 3, draws=2)
    assert len(caplog.messages) == (warning is not None)
    assert (warning or "") in caplog.text


@pytest.mark.parametrize("trips", [1, 5])
def test_the_written_files_agree_with_each_other(shop, tmp_path, trips):
    path = tmp_path / "changes.csv"
    path.write_text("category,product,price,to_trip,note\nmilk,oat,1,2,leaflet\ntea,black,2,,\n")
    labels = pd.Index(["<b>A&B</b> $1$", "Oat drink", None, None, None])
    fit = dd.Fit(replace(shop.panel, labels=labels), shop.model, shop.inference, 0, shop._estimate)
    summary = write_scenario(fit, path, trips, tmp_path / "out")
    assert "Product Oat drink" in summary
    assert "Warning: milk/Oat drink" in summary
    assert (tmp_path / "out/scenario.png").read_bytes().startswith(b"\x89PNG")
    paths, totals, surplus = (
        pd.read_csv(tmp_path / f"out/{name}.csv")
        for name in ("scenario", "scenario_totals", "surplus")
    )
    pd.testing.assert_frame_equal(paths.drop(columns="description"), fit.scenario(path, trips))
    assert surplus["mean"].iloc[0] > 0 == surplus["mean"].iloc[1]
    oat = totals.query("product == 'oat'").set_index("period")["share_change"]
    lift = paths.query("product == 'oat'")["share_change"]
    assert oat["during"] == pytest.approx(lift[:2].mean())
    assert oat.get("after", np.nan) == pytest.approx(lift[2:].mean(), nan_ok=True)
    whole = totals[totals["product"].isna() & (totals["period"] == "all")]
    np.testing.assert_allclose(
        whole["revenue_after"], paths.groupby("category")["revenue_after"].sum()
    )


def test_unusable_arguments_are_refused(shop, tmp_path):
    (path := tmp_path / "scenario.csv").write_text("category,product,price\nmilk,oat,2\n")
    with pytest.raises(dd.InputError, match="would replace the changes"):
        write_scenario(shop, path, 3, tmp_path)
    with pytest.raises(dd.InputError, match="is a file"):
        write_scenario(shop, path, 3, path)
    with pytest.raises(dd.InputError, match="trips is 0"):
        shop.scenario(path, 0)
    with pytest.raises(dd.InputError, match="No change is in category 'tea'"):
        shop.scenario(path, category="tea")
    with pytest.raises(dd.InputError, match="not a dict"):
        shop.scenario({"product": "oat"})
