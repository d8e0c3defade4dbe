"""The planner's tables hold together, and its figures stay within reason on any plan."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import dyndemand as dd
from dyndemand.datasets.households import Households

WORLD = Households(seed=4, consumers=1300, categories=2, products=3, weeks=24, stores=2)
FIRST, DAY = WORLD.day(7 * WORLD.weeks), pd.Timedelta(days=1)
CUT = WORLD.cut().head(1)
COSTS = pd.DataFrame({"category": np.repeat([1, 2], 3), "product": [1, 2, 3] * 2, "cost": 1.5})
CALENDAR = pd.DataFrame(
    {
        "category": [1, 1, 2],
        "product": [1, 2, 3],
        "price_factor": [0.8, 0.7, 0.9],
        "start": [FIRST, FIRST + 10 * DAY, FIRST],
        "end": [FIRST + 13 * DAY, FIRST + 16 * DAY, None],
    }
)


@pytest.fixture(scope="module")
def fit():
    return dd.fit(dd.read_transactions(**WORLD.tables()), dd.Logit(incidence=True, quantity=True))


@pytest.fixture(scope="module")
def planner(fit):
    return fit.planner(costs=COSTS)


def total(outcome):
    return outcome.promotion.iloc[-1]


def test_the_fits_methods_are_calls_of_it(fit, planner):
    outcome = planner.evaluate(CUT)
    assert isinstance(planner, dd.Planner)
    assert isinstance(outcome, dd.Outcome)
    pd.testing.assert_frame_equal(outcome.forecast, fit.forecast(CUT, costs=COSTS))
    pd.testing.assert_frame_equal(outcome.promotion, fit.promotion(CUT, costs=COSTS))


def test_questions_from_several_threads_get_the_answers_that_they_get_alone(fit, planner):
    questions = [fit.deal_elasticities, fit.category_elasticities] * 2
    questions += [lambda plan=plan: planner.evaluate(plan).forecast for plan in (CUT, CALENDAR)]
    with ThreadPoolExecutor(len(questions)) as pool:
        answers = list(pool.map(lambda ask: ask(), questions))
    for ask, answer in zip(questions, answers, strict=True):
        pd.testing.assert_frame_equal(answer, ask())


def test_compare_gives_each_plans_totals_in_order(planner):
    plans = [CALENDAR, None, CUT, CUT.head(0)]
    table = planner.compare(plans)
    columns = list(table.drop(columns="extreme_sales"))
    for row, plan in enumerate(plans):
        expected = total(planner.evaluate(plan))[columns].to_numpy(float)
        assert table.loc[row, columns].to_numpy(float) == pytest.approx(expected)
    assert not table.loc[[1, 3]].to_numpy(float).any()
    assert planner.compare({"cut": CUT}).index.tolist() == ["cut"]


def test_the_draws_give_the_means_and_reach_beyond_the_intervals(planner):
    outcome = planner.evaluate(CUT)
    drawn = outcome.draws.groupby(["product", "time"])["units_before"]
    assert drawn.mean().to_numpy() == pytest.approx(outcome.forecast["units_before"])
    assert (drawn.min().to_numpy() < outcome.forecast["units_before_lower"]).all()
    assert (drawn.max().to_numpy() > outcome.forecast["units_before_upper"]).all()


def test_consumers_who_take_turns_with_the_draws_give_the_answer_of_all(fit, planner):
    """A planner by store gives every consumer every draw."""
    turns, whole = (total(p.evaluate(CUT)) for p in (planner, fit.planner([1], by_store=True)))
    for name in ("units_before", "lift"):
        assert turns[name] == pytest.approx(whole[name], rel=0.01)
        width = [each[f"{name}_upper"] - each[f"{name}_lower"] for each in (turns, whole)]
        assert width[0] == pytest.approx(width[1], rel=0.2)


def test_the_rows_add_up_to_the_plan_and_can_be_given_again(planner):
    outcome = planner.evaluate(CALENDAR)
    assert outcome.deals["kind"].tolist() == ["deal", "deal", "regular"]
    for name in ("lift", "units_change", "margin_change"):
        assert outcome.deals[name].sum() == pytest.approx(total(outcome)[name])
    alone = total(planner.evaluate(CALENDAR.tail(1)))
    assert outcome.deals["margin_change"].iloc[-1] == pytest.approx(alone["margin_change"])
    pd.testing.assert_frame_equal(planner.evaluate(outcome.plan).forecast, outcome.forecast)


def test_people_stock_up_on_a_deal_and_not_on_a_new_regular_price(planner):
    usual, deal, regular = (planner.evaluate(CUT.assign(kind=k)) for k in ("", "Deal", "regular"))
    assert total(usual)["lift"] == total(deal)["lift"] > 1.1 * total(regular)["lift"]
    lasting = planner.evaluate(CUT.drop(columns="end")).forecast["units_after"].head(2)
    assert lasting.to_numpy() == pytest.approx(regular.forecast["units_after"].head(2))


def test_a_deal_comes_on_top_of_a_new_regular_price(planner):
    rise = CUT.assign(price_factor=1.1, end=None)
    first = planner.evaluate(pd.concat([CUT, rise])).forecast.head(3)
    paid = first["revenue_after"] / first["units_after"] / WORLD.regular[0, 0]
    assert paid.to_numpy() == pytest.approx([1.1 * 0.75, 1.1 * 0.75, 1.1], rel=1e-4)


def test_funding_and_fixed_costs_enter_the_margin_alone(planner):
    plain = total(planner.evaluate(CUT))
    funded = total(planner.evaluate(CUT.assign(funding="40%", fixed_cost=30)))
    paid = 0.4 * 0.25 * WORLD.regular[0, 0] * plain["promoted_after"]
    assert funded["margin_change"] == pytest.approx(plain["margin_change"] + paid - 30, rel=1e-4)
    assert funded["revenue_change"] == plain["revenue_change"]


def test_an_offer_to_all_is_the_plan(planner):
    """But for the newcomers, whom no offer reaches, and the other half of the draws."""
    campaign, plan = planner.target(CUT), total(planner.evaluate(CUT))
    everyone = campaign.totals().set_index("offer").loc["all"]
    assert everyone["margin_change"] == pytest.approx(plan["margin_change"], rel=0.05)
    assert campaign.consumers()["promoted_change"].sum() == pytest.approx(plan["lift"], rel=0.05)


def test_beyond_the_data_a_response_flattens_and_its_interval_widens(planner):
    lifts = [total(planner.evaluate(CUT.assign(price_factor=f))) for f in (0.7, 0.35, 0.01)]
    assert lifts[0]["lift"] < lifts[1]["lift"] < lifts[2]["lift"] < 1.5 * lifts[1]["lift"]
    widths = [(each["lift_upper"] - each["lift_lower"]) / each["lift"] for each in lifts]
    assert widths[2] > 2 * widths[0]


def test_the_guard_speaks_first_of_sales_beyond_all_that_were_seen(fit, caplog):
    tables = WORLD.tables()
    lines = tables["purchases"]
    tables["purchases"] = lines[(lines["product"] != 3) | (lines["consumer"] < 15)]
    planner = dd.fit(dd.read_transactions(**tables), fit.model, dd.SVI(draws=8)).planner(
        [1], draws=8
    )
    rivals_gone = pd.DataFrame({"category": 1, "product": [1, 2], "available": 0})
    rivals_gone.loc[2] = 1, 3, 1
    outcome = planner.evaluate(rivals_gone.assign(price_factor=[None, None, 0.1]))
    first = outcome.warnings[0]
    assert (first.kind, first.category, first.product) == ("extreme_sales", 1, 3)
    assert str(first) in caplog.text
    assert planner.compare([outcome.plan, CUT])["extreme_sales"].tolist() == [True, False]


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.planner([9]), "no category 9"),
        (lambda fit: fit.planner([]), "Name some"),
        (lambda fit: fit.planner([2], draws=2).evaluate(CUT), "Add it to categories"),
        (lambda fit: fit.planner(prepare=False).compare(CUT), "a list of plans"),
        (lambda fit: fit.planner(prepare=False).compare([CUT.assign(product=9)]), "^Plan 0: "),
        (lambda fit: fit.forecast(CUT.assign(kind="sale")), "Write deal, or regular"),
        (lambda fit: fit.forecast(CUT.assign(funding=40)), "0.5 or 50%"),
        (lambda fit: fit.forecast(CUT.assign(fixed_cost=-1)), "0 or more"),
    ],
)
def test_a_mistake_gets_its_remedy(fit, ask, message):
    with pytest.raises(dd.InputError, match=message):
        ask(fit)


SMALL = [
    (dd.HierarchicalFactor(incidence=True, quantity=True, nests="none"), 40, 12, 4),
    (dd.MixedLogit(incidence=True, quantity=True), 25, 9, 3),
    (dd.Logit(incidence=True, quantity=True), 12, 6, 1),
]


@cache
def small_planner(number):
    model, consumers, weeks, products = SMALL[number]
    world = Households(number, consumers, 1, products, weeks, several=0.4)
    fit = dd.fit(dd.read_transactions(**world.tables()), model, dd.SVI(max_steps=600))
    costs = pd.DataFrame({"category": 1, "product": range(1, products + 1), "cost": 1.0})
    return fit.planner(costs=costs, periods=8), products


ROWS = st.tuples(
    st.floats(-7, 7).map(np.exp), st.integers(0, 40), st.sampled_from([0, 6, 30, None])
)


@settings(max_examples=45, derandomize=True, deadline=None, database=None, phases=[Phase.generate])
@given(st.sampled_from(range(len(SMALL))), st.lists(ROWS, min_size=1, max_size=4))
def test_on_small_fits_and_wild_plans_every_mean_is_finite_and_within_its_interval(number, rows):
    planner, products = small_planner(number)
    first = planner.periods["start"][0]
    plan = pd.DataFrame(
        {
            "category": 1,
            "product": product,
            "price_factor": factor,
            "start": first + start * DAY,
            "end": None if length is None else first + (start + length) * DAY,
        }
        for product, (factor, start, length) in enumerate(rows[:products], 1)
    )
    outcome = planner.evaluate(plan)
    assert (outcome.draws.filter(like="units") >= 0).all(axis=None)
    for table in (outcome.forecast, outcome.promotion, outcome.deals):
        for lower in table.filter(regex="(before|change|lift)_lower$"):
            name = lower.removesuffix("_lower")
            assert np.isfinite(table[name].to_numpy(float)).all()
            assert table[name].between(table[lower], table[f"{name}_upper"]).all()
