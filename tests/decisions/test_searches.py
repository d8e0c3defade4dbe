"""The calendar and the new prices: against rules that are drawn, and against a world's truth."""

from itertools import pairwise, permutations

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from store_world import PRODUCTS, StoreWorld

import dyndemand as dd
from dyndemand.cli import main
from dyndemand.runs.starter.drafts.rules import rules as starting_rules

WORLDS = {"tea": StoreWorld(seed=5, weeks=104), "oats": StoreWorld(seed=6, weeks=104)}
START, WEEK, WEEKS = WORLDS["tea"].start, pd.Timedelta(weeks=1), 6
CATALOG = pd.concat(
    PRODUCTS.assign(category=name, product=name[0] + PRODUCTS["product"], size=[10, 12] * 3)
    for name in WORLDS
).set_index("product", drop=False)
COST = pd.Series([1.5, 2.0, 1.6, 1.9, 2.0, 2.3] * 2, CATALOG.index)
COSTS = CATALOG[["category", "product"]].assign(cost=COST).reset_index(drop=True)
IDS = list(CATALOG.index)
DRAWN = settings(
    max_examples=10, deadline=None, derandomize=True, suppress_health_check=HealthCheck
)


@pytest.fixture(scope="module")
def fit():
    tables = [
        (sales := world.sales()).assign(category=name, product=name[0] + sales["product"])
        for name, world in WORLDS.items()
    ]
    sales, attributes = pd.concat(tables).drop(columns="cost"), CATALOG.reset_index(drop=True)
    return dd.fit(dd.read_sales(sales, covariates=["display"], attributes=attributes))


@pytest.fixture(scope="module")
def planner(fit):
    return fit.planner(costs=COSTS, periods=WEEKS, draws=48)


def week_of(day):
    return (day - START) // WEEK


def regular_prices(name):
    """By store and product, as the world has them."""
    return WORLDS[name]._shelves["regular"][-1]


def true_margin(name, regular, factor=1.0, funding=0.0, weeks=WEEKS + 4):
    world, regular = WORLDS[name], np.tile(regular, (weeks, 1, 1))
    price = regular * factor
    units = world.expected(price, regular).sum(axis=2) * world._size[:, None]
    return (units * (price + funding * (regular - price) - COST.to_numpy()[:6])).sum()


def some(**strategies):
    return st.fixed_dictionaries({}, optional=strategies)


def few(values):
    return st.lists(st.sampled_from(values), min_size=1, max_size=2, unique=True)


CALENDAR_RULES = some(
    objective=st.sampled_from(["margin", "revenue", "units"]),
    at_least=st.sampled_from([{"margin": 0}, {"revenue": "1%"}, {"units": 300}]),
    depths=few([0.1, 0.2, 0.3]),
    lengths=few([1, 2, 3]),
    most_at_once=st.integers(1, 3),
    rest_weeks=st.integers(0, 3),
    most_per_product=st.integers(1, 2),
    budget=st.sampled_from([40, 300, 1500]),
    support=st.builds(lambda n: {"display": {"slots": n, "cost": 5}}, st.integers(0, 2)),
    together=st.sampled_from([["brand"], [["ta", "tc"]]]),
    fixed=st.builds(
        lambda j: [
            {"product": j, "price_factor": 0.85, "start": START + WEEK, "end": "2025-01-12"}
        ],
        st.sampled_from(["te", "oe"]),
    ),
    forbidden=st.builds(
        lambda j: ["tb", {"product": j, "end": "2025-01-19"}], st.sampled_from(IDS)
    ),
)


def check_calendar(calendar, rules, funding):
    """It knows the rules, the plan and the plan's forecast, and nothing of the search."""
    plan = calendar.plan.assign(display=calendar.plan.get("display", 0))
    line = CATALOG["product"].copy()
    if rules.get("together") == ["brand"]:
        line = CATALOG["category"] + CATALOG["brand"]
    elif "together" in rules:
        line["tc"] = "ta"
    plan = plan.assign(line=plan["product"].map(line), first=week_of(plan["start"]))
    plan = plan.assign(last=week_of(plan["end"]))
    is_fixed = plan.index < len(rules.get("fixed", []))
    for row, fixed in zip(plan.itertuples(), rules.get("fixed", []), strict=False):
        assert (row.product, row.price_factor, row.first, row.last) == (
            fixed["product"],
            0.85,
            1,
            1,
        )
    chosen = plan[~is_fixed]
    assert chosen["first"].between(0, WEEKS - 1).all()
    assert chosen["last"].between(0, WEEKS - 1).all()
    assert all(chosen["funding"] == funding) if len(chosen) else True
    if "depths" in rules:
        assert set((1 - chosen["price_factor"]).round(2)) <= set(rules["depths"])
    if "lengths" in rules:
        assert set(chosen["last"] + 1 - chosen["first"]) <= set(rules["lengths"])
    for (name, *_), rows in chosen.groupby(["line", "first", "last", "price_factor"]):
        assert set(rows["product"]) == set(line.index[line == name])
    deals = plan.drop_duplicates(["line", "first"])
    for _, own in deals.sort_values("first").groupby("line"):
        assert len(own) <= rules.get("most_per_product", WEEKS)
        for one, later in pairwise(own.itertuples()):
            assert later.first - one.last - 1 >= rules.get("rest_weeks", 1)
    for week in range(WEEKS):
        now = deals[(deals["first"] <= week) & (week <= deals["last"])]
        assert all(now["category"].value_counts() <= rules.get("most_at_once", 6))
        slots = rules["support"]["display"]["slots"] if "support" in rules else 0
        assert (now["display"] > 0).sum() <= slots
    if "forbidden" in rules:
        assert "tb" not in set(plan["product"])
        assert all(plan["first"][plan["product"] == rules["forbidden"][1]["product"]] > 2)
    total = calendar.promotion.iloc[-1]
    for measure, least in rules.get("at_least", {}).items():
        least = 0.01 * total[f"{measure}_before"] if least == "1%" else least
        assert total[f"{measure}_change"] >= least - 1e-6
    if "budget" in rules:
        sold, spend = calendar.forecast, plan.get("fixed_cost", pd.Series([0])).sum()
        for row, paid in zip(plan.itertuples(), np.where(is_fixed, 1, 1 - funding), strict=True):
            own = sold[(sold["product"] == row.product) & sold["time"].between(row.start, row.end)]
            spend += paid * own["revenue_after"].sum() * (1 / row.price_factor - 1)
        assert spend <= rules["budget"] * 1.0001


@DRAWN
@given(rules=CALENDAR_RULES, funding=st.sampled_from([0.9, 0.6]))
def test_a_calendar_keeps_any_rules_or_names_those_that_clash(planner, rules, funding):
    try:
        calendar = planner.calendar(rules | {"funding": funding})
    except dd.InputError as error:
        message = str(error)
    else:
        return check_calendar(calendar, rules, funding)
    assert "be kept" in message
    assert "fixed" in rules or "at_least" in rules, "or else no deals would keep all rules"


PRICE_RULES = some(
    objective=st.sampled_from(["margin", "revenue"]),
    at_least=st.sampled_from([{"revenue": 0}, {"units": "-1%"}]),
    zones=st.sampled_from(["stores", {"a": [1, 4], "b": [2, 5]}]),
    most_change=st.sampled_from([0.05, 0.2]),
    endings=st.sampled_from([[9], [5, 9], [29, 49, 79, 99]]),
    mean_change=st.sampled_from([0, 0.02]),
    most_changes=st.integers(0, 8),
    least_margin=st.sampled_from([0.2, 0.3]),
    same_price=st.sampled_from([["brand"], [["ta", "td"]]]),
    cheaper=st.just([{"product": "brand=x", "than": "brand=z", "by": 0.15}]),
    packs=st.just({"size": "size", "same": ["brand"]}),
    keep=few(IDS),
)


def check_prices(new, rules, units):
    """`units` are today's, by product and store."""
    price = new.plan.pivot(index="product", columns="store", values="price").loc[IDS]
    today = pd.DataFrame(np.vstack([regular_prices(n).T for n in WORLDS]), IDS, price.columns)
    moved, cents = (price - today).abs() > 1e-5, (100 * price).round()
    assert ((price / today - 1).abs() <= rules.get("most_change", 0.1) + 1e-5).all(axis=None)
    assert np.allclose(cents, 100 * price, atol=1e-3)
    if "endings" in rules:
        ends = (cents % 10).isin(rules["endings"]) | (cents % 100).isin(rules["endings"])
        assert (ends | ~moved).all(axis=None)
    if rules.get("zones") != "stores":
        assert np.array_equal(price.iloc[:, :3], price.iloc[:, 3:])
    assert moved.any(axis=1).sum() <= rules.get("most_changes", len(IDS))
    assert not moved.loc[rules.get("keep", [])].any(axis=None)
    assert (1 - price.rdiv(COST, axis=0) >= rules.get("least_margin", -1) - 1e-6).all(axis=None)
    if "mean_change" in rules:
        sums = [
            (each * units).groupby(CATALOG["category"]).sum().sum(axis=1) for each in (price, today)
        ]
        assert (sums[0] / sums[1] - 1 - rules["mean_change"]).between(-0.0021, 0.0001).all()
    for one, other in permutations(CATALOG.itertuples(), 2):
        own, theirs = price.loc[one.product], price.loc[other.product]
        is_sibling = (one.category, one.brand) == (other.category, other.brand)
        pair = [[one.product, other.product]]
        if (is_sibling and rules.get("same_price") == ["brand"]) or rules.get("same_price") == pair:
            assert np.allclose(own, theirs)
        if is_sibling and "packs" in rules and one.size > other.size:
            assert all(own / one.size <= theirs / other.size + 1e-6)
        if (
            "cheaper" in rules
            and one.category == other.category
            and one.brand + other.brand == "xz"
        ):
            assert all(own <= 0.85 * theirs + 1e-6)
    total = new.promotion.iloc[-1]
    for measure, least in rules.get("at_least", {}).items():
        share = total[f"{measure}_change"] / total[f"{measure}_before"]
        assert share >= (-0.01 if least else 0) - 2e-6


@pytest.fixture(scope="module")
def units(fit):
    sold = fit.planner(periods=WEEKS, draws=48, by_store=True).evaluate().forecast
    return sold.pivot_table("units_before", "product", "store", "sum").loc[IDS]


@DRAWN
@given(rules=PRICE_RULES)
def test_new_prices_keep_any_rules_or_name_those_that_clash(planner, units, rules):
    try:
        new = planner.reprice(rules)
    except dd.InputError as error:
        named = error.rules
    else:
        return check_prices(new, rules, units)
    keys = {name.rpartition(" ")[2].partition(".")[0] for name in named}
    assert keys <= {*rules, "most_change"}
    assert len(keys) <= 5


def test_a_calendar_earns_what_a_greedy_search_on_the_truth_does(planner):
    rules = {"depths": [0.1, 0.2, 0.3], "lengths": [1], "most_at_once": 1, "rest_weeks": 2}
    calendar, funding = planner.calendar(rules | {"funding": 0.8}), 0.8

    def gain(name, deals):
        factor = np.ones((WEEKS + 4, 1, 6))
        for week, place, value in deals:
            factor[week, 0, place] = value
        given = name, regular_prices(name)
        return true_margin(*given, factor, funding) - true_margin(*given)

    earned = greedy = 0
    for name in WORLDS:
        rows = calendar.plan[calendar.plan["category"] == name].itertuples()
        earned += gain(
            name, [(week_of(r.start), IDS.index(r.product) % 6, r.price_factor) for r in rows]
        )
        options = [(j, f) for j in range(6) for f in (0.9, 0.8, 0.7)]
        options.sort(key=lambda option: -gain(name, [(0, *option)]))
        deals = []
        for week in range(WEEKS):
            resting = {place for _, place, _ in deals[-2:]}
            deals.append((week, *next(each for each in options if each[0] not in resting)))
        greedy += gain(name, deals)
    assert earned >= 0.85 * greedy > 0
    assert calendar.promotion["margin_change"].iloc[-1] == pytest.approx(earned, rel=0.25)


def test_new_prices_earn_most_of_the_best_gain_at_an_unchanged_mean(planner):
    plan, earned, best = planner.reprice({"mean_change": 0}).plan, 0, 0
    for name, world in WORLDS.items():
        today = regular_prices(name)
        usual = true_margin(name, today, weeks=WEEKS)
        new = plan[plan["category"] == name].pivot(index="store", columns="product", values="price")
        earned += true_margin(name, new.to_numpy(), weeks=WEEKS) - usual
        weight = world._size @ (world.expected(today[None], today[None])[0].sum(axis=1) * today)
        found = minimize(
            lambda f, n=name, p=today, u=usual: -100 * true_margin(n, p * f, weeks=WEEKS) / u,
            np.ones(6),
            bounds=[(0.9, 1.1)] * 6,
            constraints={"type": "eq", "fun": lambda f, w=weight: w @ (f - 1) / w.sum()},
        )
        best += (-found.fun / 100 - 1) * usual
    assert earned >= 0.75 * best > 0


def test_any_forecast_of_a_calendar_counts_its_payback_and_agrees(fit, planner, tmp_path):
    calendar = planner.calendar({"funding": {"brand=x": 1, "others": 0.8}})
    calendar.plan.to_csv(tmp_path / "plan.csv", index=False)
    again = fit.promotion(tmp_path / "plan.csv", costs=COSTS, periods=2, draws=48).iloc[-1]
    promised = calendar.totals.iloc[0]
    assert len(calendar.periods) == WEEKS + 8
    assert again["margin_change"] == pytest.approx(promised["margin_change"])
    assert calendar.deals["margin_change"].sum() == pytest.approx(promised["margin_change"])
    brand = calendar.plan["product"].map(CATALOG["brand"])
    assert all(calendar.plan["funding"] == np.where(brand == "x", 1, 0.8))


def test_last_years_calendar_is_that_of_the_same_weeks(planner):
    plan = planner.calendar({"categories": ["tea"], "most_at_once": 0}).last_year.plan
    shelves = WORLDS["tea"]._shelves
    on_deal = (shelves["price"] < shelves["regular"])[52 : 52 + WEEKS].mean(axis=1) > 0.5
    found = {
        (week, IDS.index(row.product))
        for row in plan.itertuples()
        for week in range(week_of(row.start), week_of(row.end) + 1)
    }
    assert found >= set(map(tuple, np.argwhere(on_deal).tolist()))
    assert len(found) <= on_deal.sum() + 1


def test_if_no_deal_pays_it_gives_the_funding_at_which_the_best_would(planner):
    rules = {"depths": [0.3], "lengths": [1]}
    calendar = planner.calendar(rules)
    best = calendar.break_even.iloc[0]
    assert calendar.plan.empty
    assert calendar.warnings[0].message.startswith("No deal pays. The best would if a supplier")
    assert best["product"] in calendar.warnings[0].message
    funded = planner.calendar(rules | {"funding": best["funding_to_be_chosen"] + 0.01}).plan
    assert best["product"] in set(funded["product"])
    deal = funded[funded["product"] == best["product"]].head(1)
    plans = [deal.assign(funding=best["break_even_funding"] + step) for step in (-0.05, 0.05)]
    assert list(planner.compare(plans)["margin_change"] > 0) == [False, True]


def test_deals_beyond_the_data_are_the_first_warning(planner):
    calendar = planner.calendar({"depths": [0.5], "most_at_once": 1, "funding": 1})
    assert "50% off, and the deepest deal in the data" in calendar.warnings[0].message
    assert not [w for w in planner.calendar({"funding": 0.8}).warnings if w.kind == "extrapolation"]


def test_a_display_alone_is_chosen_where_no_cut_pays(planner):
    plan = planner.calendar({"depths": [0, 0.3], "support": {"display": {"slots": 1}}}).plan
    assert set(plan["price_factor"]) == set(plan["display"]) == {1}


def test_a_search_reports_its_progress_and_can_be_stopped(planner):
    shares = []
    planner.calendar({"funding": 1, "categories": "tea"}, progress=lambda s, _: shares.append(s))
    assert shares == sorted(shares)
    assert shares[-1] == 1
    with pytest.raises(ZeroDivisionError):
        planner.reprice(progress=lambda share, _: 1 / (share < 0.1))


def test_each_price_says_what_holds_it_and_each_rule_what_it_costs(planner):
    rules = {"categories": ["tea"], "most_change": 0.03, "keep": ["ta"]}
    new = planner.reprice(rules)
    held, costs = new.prices.groupby("product")["held_by"].agg(set), new.rule_costs
    assert held["ta"] == {"keep"}
    assert held["tf"] == {"most_change"}
    looser = planner.reprice(rules | {"most_change": 0.06}).promotion["margin_change"].iloc[-1]
    gain = looser - new.promotion["margin_change"].iloc[-1]
    assert costs.set_index("rule")["margin_gain"]["most_change"] == pytest.approx(gain, rel=0.15)
    assert "rise as far as they may" in " ".join(map(str, new.warnings))


def test_new_costs_move_their_own_price_up(fit, planner):
    dearer = pd.concat([COSTS.assign(time=START - WEEK), COSTS[:1].assign(cost=2.2, time=START)])
    planners = planner, fit.planner(costs=dearer, periods=WEEKS, draws=48)
    rules = {"mean_change": 0, "categories": ["tea"], "zones": "chain", "most_change": 0.2}
    before, after = (each.reprice(rules).plan.set_index("product")["price"] for each in planners)
    assert after["ta"] > 1.05 * before["ta"]


def fixed(*products):
    days = {"start": START, "end": "2025-01-05"}
    return [{"product": each, "price_factor": 0.9, **days} for each in products]


@pytest.mark.parametrize(
    ("method", "rules", "named"),
    [
        ("calendar", {"fixed": fixed("ta", "oa", "tc"), "most_at_once": 1, "rest_weeks": 2},
         ["most_at_once", "row 1", "row 3"]),
        ("calendar", {"fixed": fixed("ta"), "forbidden": ["oa", "brand=x"]},
         ["entry 2 of forbidden", "row 1"]),
        ("calendar", {"at_least": {"units": 200}, "budget": 1, "rest_weeks": 1},
         ["budget", "at_least.units"]),
        ("reprice", {"least_margin": 0.5, "endings": [9], "mean_change": [-0.5, 0.5]},
         ["least_margin", "most_change"]),
        ("reprice", {"same_price": [["ta", "tb"]], "cheaper": [["ta", "tb", 0.1]],
                     "most_change": 0.4},
         ["same_price", "entry 1 of cheaper"]),
    ],
)  # fmt: skip
def test_rules_that_clash_are_named_and_no_others(planner, method, rules, named):
    with pytest.raises(dd.InputError, match="cannot all be kept") as caught:
        getattr(planner, method)(rules)
    assert len(caught.value.rules) == len(named)
    assert all(name in str(caught.value) for name in named)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("depths: [20]", "entry 1 of depths is '20'. Write a share from 0 to 0.9"),
        ("depths: [2%]", "A deal is at least 5% off"),
        ("rest_week: 2", "rest_week is not known. Did you mean rest_weeks?"),
        ("budget: 1\nbudget: 2", "in line 2: budget is given twice"),
        ("depths: [0.1", "cannot be read as YAML"),
        ("- depths", "holds no rules"),
        ("most_at_once: 1.5", "Write a whole number of 0 or more"),
        ("funding: {tx: 0.5}", "The model has no such product"),
        ("together: [colour]", "no attribute 'colour'"),
        ("together: [[ta, oa]]", "A group lies within one category"),
        ("support: {mailer: {slots: 1}}", "support.mailer is not known"),
        ("forbidden: [{product: ta, start: soon}]", "soon"),
    ],
)
def test_a_mistake_in_the_rules_names_its_place_and_the_remedy(planner, tmp_path, text, message):
    (tmp_path / "rules.yaml").write_text(text)
    with pytest.raises(dd.InputError) as caught:
        planner.calendar(tmp_path / "rules.yaml")
    assert message in str(caught.value)


def test_the_margin_needs_costs(fit):
    with pytest.raises(dd.InputError, match="The margin needs costs"):
        fit.planner(prepare=False).calendar()


def test_the_commands_take_the_rules_of_init_and_write_plans_that_forecast_agrees_with(
    fit, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    fit.save("model")
    COSTS.to_csv("costs.csv", index=False)
    text = starting_rules(fit.panel).replace("funding: 0 ", "funding: 90% ")
    for key in ("support:", "  display:", "forbidden:", "least_margin:", "packs:", "zones:"):
        text = text.replace(f"# {key}", key)
    (tmp_path / "rules.yaml").write_text(text)
    common = ["--costs", "costs.csv", "--draws", "16", "--periods", "4"]
    for command, plan, totals, row in (
        ("calendar", "calendar", "calendar_totals", 0),
        ("reprice", "price_plan", "price_totals", -1),
    ):
        main([command, "model", "rules.yaml", *common, "--out", "out"])
        assert "raises the margin by" in capsys.readouterr().out.splitlines()[0]
        main(["forecast", "model", f"out/{plan}.csv", *common, "--out", "again"])
        capsys.readouterr()
        promised = pd.read_csv(f"out/{totals}.csv")["margin_change"].iloc[row]
        again = pd.read_csv("again/promotion.csv")["margin_change"].iloc[-1]
        assert again == pytest.approx(promised, rel=1e-4)
    page = (tmp_path / "out/calendar.html").read_text(encoding="utf-8")
    plans = [pd.read_csv(f"out/{name}.csv") for name in ("calendar", "last_year")]
    assert page.count(' deal" title=') == sum(map(len, plans))
    (tmp_path / "rules.yaml").write_text("depths: [0.4]")
    main(["calendar", "model", "rules.yaml", *common, "--out", "out"])
    assert capsys.readouterr().out.startswith("No deal pays.")
    main(["forecast", "model", "out/calendar.csv", *common, "--out", "again"])
    assert "has no rows, so nothing changes" in capsys.readouterr().out
