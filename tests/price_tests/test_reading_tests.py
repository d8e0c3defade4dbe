"""Plans of price tests and outside evidence, as the readers take them."""

import numpy as np
import pandas as pd
import pytest
from tested_world import WorldWithATest

import dyndemand as dd
from dyndemand.economics.experiments.table import stores_table
from dyndemand.panel.deals import ON_DEAL
from dyndemand.panel.deals.marking import with_deal_terms
from dyndemand.panel.diagnosis.regular import regular_values
from dyndemand.panel.experiments import plans

WORLD = WorldWithATest(stores=8, weeks=38)
SALES, PLAN = WORLD.sales(), WORLD.plan()
KNOWN = pd.DataFrame({"category": "tea", "product": ["a", None], "elasticity": [-2, -0.5]})
KNOWN["standard_error"] = 0.2


@pytest.mark.parametrize(("length", "after"), [(3, 0), (6, 2)])
def test_neither_a_short_cut_nor_the_return_from_a_rise_is_a_deal(length, after):
    world = WorldWithATest(stores=8, weeks=38, length=length, after=after)
    true = (world._shelves["price"] < 0.95 * world._shelves["regular"])[30:].sum()

    def deals(**tests):
        panel = with_deal_terms(dd.read_sales(world.sales(), **tests))
        return panel.shelves.by_name[ON_DEAL][panel.chosen_cell][panel.purchases.trip >= 30].sum()

    assert deals(tests=world.plan()) == true < deals()


def test_a_tested_deal_is_one_however_long_it_lasts():
    panel = with_deal_terms(
        dd.read_sales(SALES, tests=PLAN.query("product == 'a'").assign(kind="deal"))
    )
    sold = panel.purchases
    tested = (sold.trip >= 30) & (sold.choice == 0) & np.isin(sold.consumer, WORLD.treated)
    assert panel.shelves.by_name[ON_DEAL][panel.chosen_cell][tested].all()


def test_forecasts_start_from_the_prices_before_a_test_unless_it_has_no_end():
    def regular(plan):
        panel = dd.read_sales(SALES, tests=plan)
        return regular_values(panel, 0, np.flatnonzero(panel.tills.week == 37)).values[0]

    assert regular(PLAN) == pytest.approx(WORLD._shelves["regular"][29])
    assert regular(PLAN.drop(columns="end")) == pytest.approx(WORLD._shelves["regular"][-1])


def test_stores_that_kept_their_prices_or_joined_in_are_flagged():
    world = WorldWithATest(stores=8, weeks=38, strays=(0,))
    stray, *_, unlisted = world.treated + 1
    plan = world.plan().query("store != @unlisted")
    table = stores_table(dd.read_sales(world.sales(), tests=plan))
    off_plan = table[~table["followed"]]
    assert dict(off_plan[["store", "arm"]].to_numpy()) == {stray: "test", unlisted: "control"}


def test_the_totals_get_the_tests_and_the_tables_give_them_back(tmp_path):
    PLAN.assign(price_factor=PLAN["price_factor"].map("{:.0%}".format)).to_csv(tmp_path / "t.csv")
    given = {"totals": SALES, "tests": tmp_path / "t.csv", "evidence": KNOWN}
    panel = dd.read_transactions(WORLD.purchases(), **given)
    pd.testing.assert_frame_equal(panel.tests, panel.totals.tests)
    assert panel.tests["price_factor"].tolist() == PLAN["price_factor"].tolist()
    again = dd.read_sales(**dd.to_tables(panel.totals))
    pd.testing.assert_frame_equal(again.tests, panel.tests)
    pd.testing.assert_frame_equal(again.evidence, panel.evidence)
    assert again.fingerprint != dd.read_sales(SALES, tests=PLAN).fingerprint


def test_any_id_can_be_listed_among_the_controls():
    ids = ["007", "North | South", 'the "old" one, east']
    assert plans.unlisted(plans.listed(ids)).tolist() == ids


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        (PLAN.drop(columns="store"), "no column 'store'"),
        (PLAN.drop(columns="price_factor"), "does not say which prices"),
        (PLAN.assign(kind="lasting"), "Write deal, or regular"),
        (PLAN.assign(end=PLAN["start"] - pd.Timedelta(days=1)), "before start"),
        (pd.concat([PLAN, PLAN.assign(price_factor=0.5)]), "at the same time"),
        (PLAN.assign(controls=str(PLAN["store"][0])), "is a test store"),
        (PLAN.assign(controls="99"), "Name stores that the data have"),
        (
            PLAN[:1].drop(columns="store").merge(SALES["store"].drop_duplicates(), "cross"),
            "control",
        ),
    ],
)
def test_a_mistake_in_a_plan_is_refused(plan, message):
    with pytest.raises(dd.InputError, match=message):
        dd.read_sales(SALES, tests=plan)


@pytest.mark.parametrize(
    ("columns", "message"), [({"elasticity": 2.5}, "its sign"), ({"standard_error": 0}, "above 0")]
)
def test_a_mistake_in_the_evidence_is_refused(columns, message):
    with pytest.raises(dd.InputError, match=message):
        dd.read_sales(SALES, evidence=KNOWN.assign(**columns))


def test_rows_that_the_data_do_not_cover_are_counted():
    later = PLAN.assign(start=WORLD.start, end=WORLD.start + pd.Timedelta(days=13))
    unknown = PLAN[:2].assign(product="z"), PLAN[:1].assign(store=99)
    panel = dd.read_sales(SALES, tests=pd.concat([PLAN, later, *unknown]))
    notes = " ".join(panel.notes)
    assert len(panel.tests) == len(PLAN)
    assert all(text in notes for text in ("no week of theirs: 12.", "'z': 2.", "'99': 1."))
    assert dd.read_sales(SALES, tests=later).tests is None
