"""Delistings, the set to drop and new products, on one small fit of cards."""

import re
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from range_world import COSTS, PRODUCTS, TWINS, UNIQUE, RangeWorld

import dyndemand as dd
from dyndemand.cli import main
from dyndemand.decisions.assortment.appeal import appeal_of, log_odds_of, predicted
from dyndemand.decisions.assortment.switching import Switches
from dyndemand.decisions.assortment.trimming import Rehearsal

NAMES = PRODUCTS["product"].tolist()
NEW = pd.DataFrame({"product": ["new"], "type": "Sharp", "brand": "z", "price": 3.2, "cost": 2.0})


@pytest.fixture(scope="module")
def fit():
    tables = RangeWorld(households=300, stores=2, weeks=40).cards()
    panel = dd.read_transactions(**tables, attributes=PRODUCTS, split="none")
    return dd.fit(panel, dd.Logit(inertia=False, incidence=True, quantity=True, nests="type"))


@pytest.fixture(scope="module")
def planner(fit):
    return fit.planner(costs=COSTS, periods=4, draws=16)


def dropping(products):
    return pd.DataFrame({"product": list(products), "available": 0})


@pytest.fixture(scope="module")
def every_set(planner):
    """Of up to three products, as the planner scores them."""
    sets = [frozenset(each) for count in range(4) for each in combinations(NAMES, count)]
    return planner.compare(map(dropping, sets)).set_axis(sets).to_dict()


def test_a_row_is_the_forecast_of_that_delisting(planner):
    table = planner.delisting()
    assert sorted(table["product"]) == sorted(NAMES)
    assert table["margin_change"].is_monotonic_decreasing
    for _, row in table.iterrows():
        outcome = planner.evaluate(dropping([row["product"]]))
        changes = [name for name in table if "_change" in name]
        assert row[changes].tolist() == pytest.approx(outcome.promotion[changes].iloc[-1].tolist())
        gains = outcome.forecast.groupby("product")["units_change"].sum()
        assert (row["diverted_to"], row["units"]) == (gains.idxmax(), pytest.approx(-gains.min()))
        assert row["passed_on"] == pytest.approx(gains[gains > 0].sum() / row["units"])


def test_without_costs_it_ranks_by_revenue(fit):
    table = fit.planner(periods=1, draws=2).delisting()
    assert "margin_change" not in table
    assert table["revenue_change"].is_monotonic_decreasing


def test_a_product_that_is_alone_on_a_shelf_loses_its_sales_there(fit):
    others = pd.DataFrame({"product": NAMES[1:], "store": 0, "available": 0, "price": 3})
    planner = fit.planner(
        prices=others.assign(time="2023-10-02"), periods=1, draws=2, by_store=True
    )
    row = planner.delisting().set_index("product").loc[NAMES[0]]
    rest = planner.evaluate(dropping(NAMES[:1]).assign(store=1)).forecast
    alone = rest.loc[rest["store"] == 0, "units_before"].sum()
    assert row["units_change"] == pytest.approx(rest["units_change"].sum() - alone)
    assert NAMES[0] not in planner.trim(drop=6).plan["product"].tolist()


@pytest.mark.parametrize(
    "rules",
    [
        {"drop": 3},
        {"drop": 2, "keep": ["mild 1"]},
        {"most": 3, "saving": 4.0},
        {"drop": 3, "keep_each": "type"},
        {"most": 3, "saving": 9.0, "most_loss": 0.06},
    ],
    ids=str,
)
def test_the_set_is_as_good_as_the_best_of_all_that_meet_the_rules(planner, every_set, rules):
    units = planner.evaluate().forecast["units_before"].sum()
    kinds = PRODUCTS.set_index("product")["type"]

    def is_allowed(products, room):
        loss = -every_set["units_change"][products] / units
        return (
            len(products) == rules.get("drop", len(products))
            and products.isdisjoint(rules.get("keep", []))
            and ("keep_each" not in rules or set(kinds.drop(list(products))) == set(kinds))
            and loss <= rules.get("most_loss", 1) * room
        )

    saving = 4 * rules.get("saving", 0)
    gain = {each: found + saving * len(each) for each, found in every_set["margin_change"].items()}
    outcome = planner.trim(**rules)
    chosen = frozenset(outcome.plan["product"])
    # The search has draws of its own, so its figures differ by a few percent.
    best = max(gain[each] for each in gain if is_allowed(each, 0.9))
    assert is_allowed(chosen, 1.1)
    assert gain[chosen] >= best - 0.05 * np.std(list(gain.values()))
    assert outcome.gains["gain"].iloc[-1] == pytest.approx(gain[chosen])


def test_a_saving_by_product_drops_those_that_it_pays_for(planner):
    table = planner.delisting().set_index("product")["margin_change"]
    dearest = table.idxmin()
    others = [name for name in NAMES if name != dearest]
    for share, count in [(0.8, 0), (1.2, 1)]:
        saving = pd.DataFrame({"product": [dearest], "saving": -share * table[dearest] / 4})
        outcome = planner.trim(keep=others, saving=saving)
        assert len(outcome.plan) == outcome.gains["dropped"].iloc[-1] == count


def test_the_search_has_other_draws_than_the_report(planner):
    reported, searched = (
        {draw.choice.mean.tobytes() for draw in each.draws}
        for each in (planner._planning, Rehearsal(planner._planning))
    )
    assert len(searched) > 1
    assert reported.isdisjoint(searched)


def test_the_guess_at_a_set_is_exact_for_a_logit():
    odds, worth = np.array([1.0, 2, 3, 4]), np.column_stack([np.ones(4), [5.0, 1, 2, 3]])
    passed = odds / (5 + odds.sum() - odds[:, None]) * (1 - np.eye(4))

    def totals(gone):
        left = odds * ~np.isin(range(4), gone)
        return left / (5 + left.sum()) @ worth

    guess = Switches(odds / (5 + odds.sum()), worth, passed).with_one_more([0, 2])
    np.testing.assert_allclose(guess, [totals([0, 2, j]) - totals([]) for j in range(4)])


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"drop": 2, "most": 3}, "Give one of them"),
        ({"drop": 1.5}, "whole number"),
        ({"drop": 8}, "could drop only 7"),
        ({"drop": 5, "keep_each": "type"}, "could drop only 4"),
        ({"drop": 3, "most_loss": 0.001}, "drop and most_loss clash"),
        ({"most_loss": 5}, "0.02 for 2%"),
        ({"keep": ["mild 9"]}, "no such product"),
        ({"keep_each": "typ"}, "Did you mean type"),
        ({"saving": -1}, "0 or more"),
    ],
)
def test_a_mistake_in_the_rules_is_refused(planner, rules, message):
    with pytest.raises(dd.InputError, match=message):
        planner.trim(**rules)


def test_a_new_product_takes_most_from_its_own_type_and_all_adds_up(planner):
    launch = planner.launch(NEW)
    new, total, ours = launch.products.iloc[0], launch.totals.iloc[0], launch.sources
    lost = (ours["units_change"] / ours["units_before"]).set_axis(ours["product"])
    assert set(lost.nsmallest(2).index) == {"sharp 1", "sharp 2"}
    assert lost.max() < 0 < total["units_change"] < new["units"]
    assert new["margin"] == pytest.approx(1.2 * new["units"], rel=1e-4)
    for name in planner.measures:
        change = new[name] + ours[f"{name}_change"].sum()
        assert total[f"{name}_change"] == pytest.approx(change)
    assert not [each for each in launch.warnings if each.product == "new"]


def test_a_cut_from_the_usual_price_sells_as_it_does_for_ours(planner):
    both = pd.concat([NEW, NEW.assign(product="cut", usual_price=3.2, price=2.88)])
    units = planner.launch(both, together=False).products["units_median"]
    cut = planner.evaluate(pd.DataFrame({"product": ["sharp 2"], "price_factor": 0.9})).deals
    assert units[1] / units[0] == pytest.approx((cut["units"] / cut["baseline"]).item(), rel=0.1)


def test_new_products_compete_and_a_delisting_makes_room(planner):
    alone = planner.launch(NEW).products["units"].item()
    together = planner.launch(pd.concat([NEW, NEW.assign(product="too")])).products["units"]
    in_place = planner.launch(NEW, dropping(["sharp 1"]))
    assert together.max() < alone < in_place.products["units"].item()
    assert "sharp 1" not in in_place.sources["product"].tolist()


def test_the_appeal_gives_back_the_share_of_a_nested_logit():
    utility, member = np.array([0.3, -0.2, 0.5, 0.1]), np.eye(2)[[0, 0, 1, 1]]

    def shares(utility, member):
        nests = np.exp(utility / 0.4) @ member
        return np.exp(utility / 0.4) * (member @ nests**-0.6) / (nests**0.4).sum()

    appeal = appeal_of(shares(utility[:3], member[:3]), member[:3], 0.4)
    np.testing.assert_allclose(np.diff(appeal), np.diff(utility[:3]))
    odds = log_odds_of(appeal[:1] + utility[3] - utility[0], appeal, member, 0.4)
    assert 1 / (1 + np.exp(-odds.item())) == pytest.approx(shares(utility, member)[3])


def test_the_appeal_learns_from_an_attribute_and_its_interval_covers():
    rng, brand = np.random.default_rng(0), np.arange(13) % 3
    parts, errors, covered = 1.0 * (brand == brand[:, None])[None], [], []
    for _ in range(24):
        appeal = rng.normal(0, 1.5, 3)[brand] + rng.normal(0, 0.5, 13)
        drawn = predicted(appeal[:-1], parts, 100, rng)
        errors.append([np.median(drawn), appeal[:-1].mean()] - appeal[-1])
        covered.append(np.quantile(drawn, 0.025) < appeal[-1] < np.quantile(drawn, 0.975))
    ours, plain = np.std(errors, axis=0)
    assert ours < 0.7 * plain
    assert np.mean(covered) >= 0.86  # two standard errors below 95%


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (NEW.assign(product=UNIQUE), "The fit has it already"),
        (pd.concat([NEW, NEW]), "An earlier row has it"),
        (NEW.drop(columns="price"), "price"),
        (NEW.assign(price=0), "above 0"),
        (NEW.assign(price=320), "same unit"),
        (NEW.drop(columns="cost"), "cost"),
        (NEW.rename(columns={"brand": "brnad"}), "Did you mean 'brand'"),
        (NEW.assign(category="tea"), "no such category"),
        (NEW.assign(store=1), "in every store"),
    ],
)
def test_a_mistake_in_the_new_products_is_refused(planner, table, message):
    with pytest.raises(dd.InputError, match=message):
        planner.launch(table)


@pytest.mark.slow
def test_the_command_writes_a_plan_that_the_forecast_agrees_with(fit, tmp_path, capsys):
    fit.save(tmp_path / "model")
    COSTS.to_csv(tmp_path / "costs.csv", index=False)
    NEW.assign(product="<i>new", price=4.5).to_csv(tmp_path / "new.csv", index=False)
    model, out = str(tmp_path / "model"), tmp_path / "out"
    flags = ["--costs", str(tmp_path / "costs.csv"), "--periods", "2", "--draws", "4"]
    flags += ["--out", str(out)]
    main(["range", model, *flags, "--drop", "2", "--new", str(tmp_path / "new.csv")])
    assert re.match(r"This goes beyond the data.*price 4.5", capsys.readouterr().out)
    page = (out / "range.html").read_text()
    assert "&lt;i&gt;new" in page
    assert not re.search(r"<i>new|https?:", page)
    assert all(twin in page for twin in TWINS)
    main(["forecast", model, str(out / "drop_plan.csv"), *flags])
    found, promised = (pd.read_csv(out / f"{name}.csv") for name in ("promotion", "drop_gains"))
    assert found["margin_change"].iloc[-1] == pytest.approx(promised["gain"].iloc[-1], rel=1e-4)
    main(["range", model, *flags])
    assert len(pd.read_csv(out / "delisting.csv")) == len(NAMES)
    assert not {"drop_plan.csv", "launch.csv"} & {path.name for path in out.iterdir()}
