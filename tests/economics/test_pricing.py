"""Optimal prices against a grid search, and costs and mergers against PyBLP."""

import itertools
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pyblp
import pytest
from markets import EVERY_TERM, hard_panel, known_fit, with_incidence
from scipy.special import logsumexp

import dyndemand as dd
from dyndemand.cli import main
from dyndemand.cli.optimize import write_merger, write_optimum
from dyndemand.economics.list_prices import ListPrices
from dyndemand.posterior.demand import Demand, markets, posterior_draws

COSTS = pd.DataFrame({"product": [1, 2, 3], "cost": [1.5, 1.8, 1.3], "lower": 1.5, "upper": 4.5})
OWNERS = pd.DataFrame({"product": [1, 2, 3], "owner": ["a", "b", "c"]})
MERGED = pd.DataFrame({"product": [2], "owner": ["a"]})


@pytest.fixture(scope="module")
def panel():
    """Three products. Consumers meet the last prices of two stores, which differ."""
    panel = dd.simulate(consumers=12, products=3, categories=1, price_level=(2, 2), split="none")
    return replace(panel, shelves=replace(panel.shelves, store=np.arange(20) % 2))


def logit(panel, slope=-2.0, spread=0.0, draws=3):
    """A price coefficient of `slope`, and inertia."""
    unit = dd.Logit().design(panel).spread[0, 1]
    return known_fit(panel, dd.Logit(), spread, draws, beta=[slope * unit, 1])


@pytest.fixture(scope="module")
def fit(panel):
    return with_incidence(logit(panel), level=-0.5, store=np.arange(12) % 2)


def market_of(fit, category=0):
    (market,) = markets(fit._fitted, [category])
    return ListPrices.of(market), Demand(market, next(posterior_draws(fit._fitted, 1))[0])


def profits(fit, horizon, cost):
    """Of each product, and the units, from the NumPy demand that the solvers do not use."""
    listing, demand = market_of(fit)

    def at(price):
        units, revenue = listing.sales(demand, np.array(price), horizon == "long_run")[:, 1]
        return revenue - cost * units, units.sum()

    return at, listing.last


@pytest.mark.parametrize(
    ("horizon", "floor"), [("next_trip", None), ("long_run", None), ("long_run", 1.0)]
)
def test_optimal_prices_agree_with_a_grid_search(fit, horizon, floor):
    result = fit.optimize_prices(COSTS, horizon, min_volume=floor)
    at, last = profits(fit, horizon, COSTS["cost"].to_numpy())
    least = (floor or 0) * at(last)[1]

    def allowed(price):
        profit, units = at(price)
        return profit.sum() if units >= least * (1 - 1e-6) else -np.inf

    best = np.full(3, 3.0)
    for step in (0.5, 0.15, 0.05, 0.02):
        best = max(
            best + step * np.array([*itertools.product(range(-3, 4), repeat=3)]), key=allowed
        )
    found, total = result.prices["price_after"].to_numpy(), result.gains.iloc[-1]
    # Along a floor, profit is nearly flat, and few points of a grid lie close to it.
    np.testing.assert_allclose(found, best, atol=0.1 if floor else 0.02)
    assert allowed(found) >= allowed(best) - 1e-4
    assert total["profit_change"] == pytest.approx(allowed(found) - allowed(last), abs=1e-4)
    assert total["converged"]
    assert set(result.prices["limit"]) == {""}
    assert floor is None or total["units_change"] == pytest.approx(0, abs=1e-3)


def test_the_solvers_demand_is_close_to_the_simulated_one():
    fit = with_incidence(known_fit(hard_panel(), EVERY_TERM), -0.5, store=np.arange(5) % 2)
    listing, demand = market_of(fit, 1)
    price = listing.last * [0.9, 1, 1.1]
    with jax.enable_x64(True):
        for long_run, tolerance in ((False, 1e-5), (True, 0.01)):
            units, revenue = listing.curve(demand, long_run).sales(price)
            expected = listing.sales(demand, price, long_run)[:, 1]
            error = (np.array([units, price * revenue]) - expected) / expected.sum(axis=1)[:, None]
            np.testing.assert_allclose(error, 0, atol=tolerance)


def test_by_default_prices_stay_within_those_seen(fit):
    costs = COSTS[["product", "cost"]].assign(cost=[2.9, 0, 1], fixed=[None, "no", "yes"])
    result, seen = fit.optimize_prices(costs), fit.panel.shelves.values[0].reshape(-1, 3)
    assert result.prices["limit"].tolist() == ["upper", "lower", "fixed"]
    expected = seen[:, 0].max(), seen[:, 1].min(), result.prices["price_before"][2]
    np.testing.assert_allclose(result.prices["price_after"], expected)
    assert any("at a bound for 2 products" in warning for warning in result.warnings)
    assert "same percentage" in result.problem


def test_one_of_several_owners_answers_the_others_prices(fit):
    costs = COSTS.assign(owner=["a", "b", "b"], cost=[1.5, None, None])
    result = fit.optimize_prices(costs, owner="a")
    at, last = profits(fit, "long_run", 1.5)
    best = max(np.arange(1.5, 3.5, 0.005), key=lambda price: at([price, *last[1:]])[0][0])
    assert result.prices["price_after"].tolist() == pytest.approx([best], abs=0.005)
    assert "best response" in result.problem
    assert any("no row for 2" in w for w in fit.optimize_prices(COSTS[:1]).warnings)


def test_the_gain_comes_from_draws_that_the_search_did_not_see(panel):
    fit = with_incidence(logit(panel, spread=0.1, draws=30), level=-0.5)
    # At these costs the last prices are nearly the best, so that a change may well lose.
    cost = fit.marginal_costs(OWNERS.assign(owner="a"), "next_trip")["cost"].clip(0) + 0.01
    result, (listing, _) = fit.optimize_prices(COSTS.assign(cost=cost), "next_trip"), market_of(fit)
    gains = []
    for draw in itertools.chain(*posterior_draws(fit._fitted, 30)):
        demand = Demand(listing.market, draw)
        units, revenue = listing.sales(demand, result.prices["price_after"].values, False)
        gains.append((revenue[1] - revenue[0]).sum() - (units[1] - units[0]) @ cost)
    unseen, total = np.delete(gains, np.s_[::3]), result.gains.iloc[-1]
    assert total["profit_change"] == pytest.approx(unseen.mean())
    assert 0 < total["chance_of_loss"] == (unseen < 0).mean() < 1


def test_costs_and_merger_prices_agree_with_pyblp(panel, monkeypatch):
    """With λ = 1 and no pause, the nested logit is a plain one with an outside good."""
    unit, level = dd.Logit().design(panel).spread[0, 1], 0.3
    plain = known_fit(panel, dd.Logit(inertia=False), beta=-2 * unit)
    fit = with_incidence(plain, level, nesting=1, pause=(0, 0, 0))
    intercept, slope = next(fit._fitted.batches(1)).mean[0].astype(float).T
    usual = logsumexp(intercept + slope * fit._fitted.design.centre[:, 1])
    prices = panel.shelves.values[0, -6:-3].astype(float)

    monkeypatch.setattr(pyblp.options, "verbose", False)
    products = {"market_ids": np.zeros(3), "firm_ids": np.arange(3), "prices": prices}
    theirs = pyblp.Simulation(
        pyblp.Formulation("0 + prices"), products, beta=slope[0], xi=intercept + level - usual
    ).replace_endogenous(np.zeros(3), prices, iteration=pyblp.Iteration("return"))
    costs = theirs.compute_costs()
    after = theirs.compute_prices(firm_ids=np.array([0, 0, 2]), costs=costs)
    surplus = theirs.compute_consumer_surpluses(after) - theirs.compute_consumer_surpluses()
    assert (after[:2, 0] > 1.02 * prices[:2]).all()

    merger, trips = fit.merger(OWNERS, MERGED), fit._fitted.incidence.trips.sum()
    np.testing.assert_allclose(
        fit.marginal_costs(OWNERS)["cost"], np.tile(costs[:, 0], 2), rtol=1e-4
    )
    np.testing.assert_allclose(merger.prices["price_after"], np.tile(after[:, 0], 2), rtol=1e-4)
    np.testing.assert_allclose(merger.totals["surplus_change"], trips * surplus.item(), rtol=1e-4)
    assert all("extrapolation" in warning or "is a deal" in warning for warning in merger.warnings)


def test_unchanged_ownership_returns_the_observed_prices(fit):
    same = fit.merger(OWNERS, OWNERS.assign(owner=["x", "y", "z"]))
    np.testing.assert_allclose(same.prices["price_after"], same.prices["price_before"], rtol=1e-9)
    np.testing.assert_allclose(same.totals["surplus_change"], 0, atol=1e-6)


@pytest.mark.parametrize("horizon", ["next_trip", "long_run"])
def test_no_owner_gains_by_moving_a_price(fit, horizon):
    """Before the merger at the recovered costs, and after it. Here stores differ."""
    merger = fit.merger(OWNERS, MERGED, horizon)
    at, _ = profits(fit, horizon, merger.costs["cost"].to_numpy())
    for prices, owners in (("price_before", "owner"), ("price_after", "new_owner")):
        price, owner = merger.prices[prices].to_numpy(), merger.prices[owners].to_numpy()
        for j, step in itertools.product(range(3), (-0.01, 0.01)):
            moved = at(price + step * np.eye(3)[j])[0] - at(price)[0]
            assert moved[owner == owner[j]].sum() < 0


@pytest.mark.parametrize(("slope", "flag"), [(-0.1, "negative cost"), (1, "negative markup")])
def test_impossible_costs_are_flagged(panel, caplog, slope, flag):
    costs = with_incidence(logit(panel, slope), -0.5).marginal_costs(OWNERS)
    assert set(costs["flag"]) == {flag}
    assert "The cost " in caplog.text


def test_a_merger_without_an_equilibrium_gives_no_prices(panel, tmp_path):
    fit = with_incidence(logit(panel), -0.5, nesting=0)  # the category's sales ignore its prices
    options = {"horizon": None, "draws": None}
    summary = write_merger(fit, OWNERS, OWNERS.assign(owner="a"), tmp_path, **options)
    assert "Warning: In category '1' in the long run, no equilibrium was found" in summary
    assert pd.read_csv(tmp_path / "merger_prices.csv")["price_after"].isna().all()
    assert "No equilibrium was found." in (tmp_path / "merger.html").read_text(encoding="utf-8")


def test_one_owner_of_every_price_needs_incidence(panel):
    fit, one = logit(panel), OWNERS.assign(owner="a")
    for ask in (
        lambda: fit.optimize_prices(COSTS),
        lambda: fit.marginal_costs(one),
        lambda: fit.merger(OWNERS, one),
    ):
        with pytest.raises(dd.InputError, match=r"has no answer.*model\.incidence=true"):
            ask()
    held = fit.optimize_prices(COSTS.assign(fixed=[0, 0, 1]), "next_trip")
    assert held.gains["profit_change"].iloc[-1] > 0


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ("lower\n1,1", {}, "no column 'cost'"),
        ("cost,uper\n1,1,3", {}, "Did you mean 'upper'"),
        ("cost\n9,1", {}, "no such product"),
        ("cost\n1,1\n1,2", {}, "row 3.*earlier row"),
        ("cost,upper\n1,,3", {}, "'cost' is empty"),
        ("cost\n1,-1", {}, "cannot be negative"),
        ("cost,lower,upper\n1,1,3,2", {}, "below lower"),
        ("cost,lower\n1,1,30", {}, "Give both lower and upper"),
        ("cost,fixed\n1,1,maybe", {}, "Write 1 or 0"),
        ("cost,owner\n1,1,a\n2,1,b", {}, "2 owners.*Name the one"),
        ("cost,owner\n1,1,a\n2,1,b", {"owner": "c"}, "one of: a, b"),
        ("cost\n1,1", {"owner": "a"}, "no column 'owner'"),
        ("cost\n1,1", {"horizon": "soon"}, "next_trip, long_run"),
        ("cost\n1,1", {"min_volume": -1}, "Write 0.95"),
        ("cost\n1,1", {"min_volume": 95}, "lowest prices allowed sell only"),
        ("cost\n1,1", {"draws": 4}, "at most the fit's"),
    ],
)
def test_a_mistake_in_the_costs_is_explained(fit, tmp_path, rows, options, message):
    (path := tmp_path / "costs.csv").write_text(f"product,{rows}\n")
    with pytest.raises(dd.InputError, match=message):
        fit.optimize_prices(path, **options)


def test_mistakes_about_owners_and_folders_are_explained(fit, tmp_path):
    with pytest.raises(dd.InputError, match=r"no row for 1 product \(1/3\)"):
        fit.marginal_costs(OWNERS[:2])
    with pytest.raises(dd.InputError, match="no column 'owner'"):
        fit.merger(OWNERS, COSTS)
    with pytest.raises(dd.InputError, match="would replace the costs"):
        write_optimum(fit, tmp_path / "gains.csv", tmp_path)


def test_the_commands_write_what_the_methods_return(fit, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    labelled = replace(fit.panel, labels=pd.Index(["<b>A&B</b>", "{oat}", None]))
    dd.Fit(labelled, fit.model, fit.inference, 0, fit._estimate, metrics={}).save("run")
    COSTS.assign(owner=["<i>", "<i>", "c"]).to_csv("costs.csv", index=False)
    pd.DataFrame({"product": [3], "owner": ["<i>"]}).to_csv("new.csv", index=False)
    main(["optimize", "run", "--costs", "costs.csv", "--owner", "<i>", "--out", "out"])
    main(["merger", "run", "--owners", "costs.csv", "--out", "out"])
    main(["merger", "run", "--owners", "costs.csv", "--new-owners", "new.csv", "--out", "out"])
    printed = capsys.readouterr().out
    assert "Chance of a loss: under " in printed
    assert "play no dynamic game" in printed
    assert "It is an extrapolation" in printed
    expected = {
        "optimal_prices": fit.optimize_prices("costs.csv", owner="<i>").prices,
        "merger_prices": fit.merger("costs.csv", "new.csv").prices,
    }
    for name, table in expected.items():
        written = pd.read_csv(f"out/{name}.csv")
        np.testing.assert_allclose(written["price_after"], table["price_after"], rtol=1e-5)
    for name in ("optimal_prices", "markups", "merger"):
        page = (tmp_path / f"out/{name}.html").read_text(encoding="utf-8")
        assert "&lt;b&gt;A&amp;B" in page
        assert "&lt;i&gt;" in page
