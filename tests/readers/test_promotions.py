"""A table of promotions gives the shelves that a day-by-day lookup in it would."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dyndemand as dd
from dyndemand.panel.calendar import days_of

MONDAY = pd.Timestamp("2024-01-01")
WEEKS, NAMES = 10, ["a", "b", "c"]


def day(number):
    return MONDAY + pd.to_timedelta(number, "D")


def receipts():
    """Each day, 15 consumers buy in the north, and 5 in the south."""
    days, who = np.indices((7 * WEEKS, 20)).reshape(2, -1)
    lines = pd.DataFrame({"consumer": who + 1, "time": day(days), "category": "tea"})
    lines["product"] = np.random.default_rng(0).choice(NAMES, len(lines))
    return lines.assign(store=np.where(who < 15, "north", "south"), price=2.0)


def prices(by_store=True):
    table = pd.DataFrame({"category": "tea", "product": NAMES, "time": MONDAY, "price": 2.0})
    table = pd.concat([table, table.head(1).assign(time=day(17), price=1.99)])
    return table.merge(pd.DataFrame({"store": ["north", "south"]}), "cross") if by_store else table


def read(promotions, lines=None, priced=None, **options):
    lines = receipts() if lines is None else lines
    return dd.read_transactions(lines, priced, promotions=promotions, split="none", **options)


def met(panel, term="display"):
    """By day, store and product: what the purchases met."""
    bought, shelves = panel.purchases, panel.shelves
    cells = shelves.start[bought.shelf][:, None] + np.arange(3)
    table = pd.DataFrame(shelves.by_name[term][cells], columns=NAMES)
    days = np.floor(days_of(bought.time) - days_of(pd.Index([MONDAY]))).astype(int)
    south = panel.consumers[bought.consumer] > 15
    return table.groupby([days, south]).mean().to_numpy().reshape(7 * WEEKS, 2, 3)


def only(days, store, product, value=1.0):
    expected = np.zeros((7 * WEEKS, 2, 3))
    expected[days, store, product] = value
    return expected


SPELL = st.tuples(
    st.sampled_from([0, 1]),
    st.sampled_from([0, 1, 2]),
    st.integers(0, 69),
    st.integers(0, 20),
    st.sampled_from([0.5, 1.0]),
)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(SPELL, min_size=1, max_size=8))
def test_overlapping_spells_give_each_day_its_most_support(spells):
    expected, rows = np.zeros((7 * WEEKS, 2, 3)), []
    for store, product, first, more, value in spells:
        cells = slice(first, first + more + 1), store, product
        expected[cells] = np.maximum(expected[cells], value)
        rows.append(
            (["north", "south"][store], NAMES[product], day(first), day(first + more), value)
        )
    table = pd.DataFrame(rows, columns=["store", "product", "start", "end", "display"])
    assert met(read(table, priced=prices())) == pytest.approx(expected)
    weekly = np.repeat(expected.reshape(WEEKS, 7, 2, 3).mean(axis=1), 7, axis=0)
    assert met(read(table)) == pytest.approx(weekly, abs=1e-6)


WEEK_THREE = {
    "dates": {"week": day(14)},
    "the week's end": {"Week Ending": "2024-01-21"},
    "a year and week": {"time": "2024-W03"},
    "the receipts' number": {"week_no": 3},
    "first and last days": {"Start Date": "01/15/2024", "End Date": "01/21/2024"},
    "a first and a last week": {"PromoStart": "2024-W03", "PromoEnd": "2024-W03"},
    "a year beside a week": {"year": 2024, "week": 3},
    "a year and week in digits": {"week": 202403},
    "first and last numbers": {"from": 3, "to": 3},
}


@pytest.mark.parametrize("priced", [None, prices()], ids=["paid", "listed"])
@pytest.mark.parametrize("when", WEEK_THREE)
def test_a_week_may_be_written_in_many_ways(when, priced):
    lines = receipts()
    lines["week_no"] = lines["time"].dt.isocalendar().week
    table = pd.DataFrame([{"product": "b", **WEEK_THREE[when], "display": 1}])
    assert met(read(table, lines, priced)) == pytest.approx(only(slice(14, 21), slice(None), 1))


@pytest.mark.parametrize("end", ["9999-12-31", ""])
def test_a_promotion_without_an_end_lasts(end):
    table = pd.DataFrame({"product": ["a", "b"], "start": "2024-02-26", "end": [end, "2024-02"]})
    expected = only(slice(56, None), slice(None), 0) + only(slice(56, 60), slice(None), 1)
    assert met(read(table.assign(display=1), priced=prices())) == pytest.approx(expected)


def test_dates_are_weeks_if_they_share_a_weekday_and_otherwise_days():
    table = pd.DataFrame({"product": "a", "time": day([2, 9, 30]), "display": 1})
    weeks = [*range(2, 16), *range(30, 37)]
    assert met(read(table, priced=prices())) == pytest.approx(only(weeks, slice(None), 0))
    panel = read(table.assign(time=day([2, 9, 31])), priced=prices())
    assert met(panel) == pytest.approx(only([2, 9, 31], slice(None), 0))
    assert any("for its day alone" in note for note in panel.notes)


def test_a_promotion_begins_at_the_shops_own_midnight():
    lines, priced = receipts(), prices()
    lines["time"] = (lines["time"] + pd.Timedelta(hours=20)).dt.tz_localize("America/Los_Angeles")
    priced["time"] = priced["time"].dt.tz_localize("America/Los_Angeles")
    table = pd.DataFrame([{"product": "a", "start": day(7), "end": day(8), "display": 1}])
    assert met(read(table, lines, priced)) == pytest.approx(only([7, 8], slice(None), 0))


@pytest.mark.parametrize("options", [{"priced": prices(False)}, {"shelves": {"pool_stores": True}}])
def test_stores_that_share_a_shelf_count_by_their_lines(options):
    table = pd.DataFrame({"product": ["a", "c"], "store": ["north", "south"]})
    found = met(read(table.assign(week=day(7), display=1), **options))
    week = slice(7, 14), slice(None)
    assert found == pytest.approx(only(*week, 0, 0.75) + only(*week, 2, 0.25))


def test_codes_for_places_count_as_one_unless_they_are_declared():
    table = pd.DataFrame({"product": NAMES, "week": day(7), "display": [7, 0, 3]})
    table["mailer"] = ["", "Front page", "no"]
    panel, week = read(table), (slice(7, 14), slice(None))
    assert met(panel) == pytest.approx(only(*week, [0, 2]))
    assert met(panel, "mailer") == pytest.approx(only(*week, 1))
    panel = read(table, categorical=["display"], covariates=["display"])
    assert panel.covariates == ("display[3 vs none]", "display[7 vs none]")
    assert met(panel, "display[7 vs none]") == pytest.approx(only(*week, 0))


def test_a_word_among_shares_is_refused_and_a_missing_one_is_counted():
    table = pd.DataFrame({"product": NAMES, "week": day(7), "display": ["0.5", "1", "ca. 1"]})
    with pytest.raises(dd.InputError, match=r"holds .ca\. 1"):
        read(table)
    panel = read(table.replace("ca. 1", "n/a"))
    assert met(panel) == pytest.approx(only(slice(7, 14), slice(None), [0, 1], [0.5, 1]))
    assert any("counts as none: 1" in note for note in panel.notes)


def test_its_columns_stand_beside_the_price_files_covariates_and_instruments():
    priced = prices().assign(shelf_space=3.0, freight=5.0)
    table = pd.DataFrame([{"product": "a", "week": day(7), "Aufbau": 1, "id": 17}])
    named = {"covariates": ["display", "shelf_space"], "columns": {"display": "Aufbau"}}
    panel = read(table, priced=priced, instruments=["freight"], **named)
    assert met(panel) == pytest.approx(only(slice(7, 14), slice(None), 0))
    assert (met(panel, "shelf_space") == 3).all()
    assert (panel.instruments["freight"] == 5).all()


def test_rows_that_match_nothing_are_counted():
    table = pd.DataFrame({"product": list("azaa"), "store": ["north", "north", "east", "north"]})
    notes = " ".join(read(table.assign(week=day([0, 0, 0, 700]), display=1)).notes)
    for words in ("product is not fitted: 1", "store is not fitted: 1", "of the purchases: 1"):
        assert words in notes
    assert "which are taken to have no support: 1, with 25.0% of the lines" in notes


def test_a_table_that_covers_few_of_the_weeks_is_warned_of():
    panel = read(pd.DataFrame({"product": "a", "week": day([49, 56, 63]), "display": 1}))
    assert any("70% of the purchases lie outside" in note for note in panel.notes)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"product": "x", "week": day(7), "display": 1}, "because of its product"),
        ({"product": "a", "week": day(-70), "display": 1}, "because of its time"),
        ({"product": "a", "week": 3, "display": 1}, "has dates and no column of such numbers"),
        ({"product": "a", "start": day(7), "display": 1}, "needs its last day"),
        ({"product": "a", "start": day(7), "end": day(3), "display": 1}, "before the start"),
        ({"product": "a", "week": day(7), "kind": "big"}, "List those that do in data.covariates"),
    ],
)
def test_a_table_that_cannot_be_placed_is_refused(row, message):
    with pytest.raises(dd.InputError, match=message):
        read(pd.DataFrame([row]))


def test_a_fit_tells_a_display_from_the_deal_that_it_comes_with():
    rng, weeks, slope, display, buyers = np.random.default_rng(1), 40, -1.5, 1.0, 300
    deal = rng.random((weeks, 3)) < 0.3
    price, shown = 2 - 0.5 * deal, deal & (rng.random((weeks, 3)) < 0.6)
    week, who = np.indices((weeks, buyers)).reshape(2, -1)
    pick = ((slope * price + display * shown)[week] + rng.gumbel(size=(len(week), 3))).argmax(1)
    lines = pd.DataFrame({"consumer": who + 1, "time": day(7 * week + who % 7), "category": "tea"})
    lines = lines.assign(product=np.take(NAMES, pick), price=price[week, pick])
    when, what = np.nonzero(shown)
    table = pd.DataFrame({"product": np.take(NAMES, what), "week": day(7 * when), "display": "Y"})
    found = dd.fit(read(table, lines), dd.Logit()).coefficients().groupby("term")["mean"].mean()
    assert found[["price", "display"]].tolist() == pytest.approx([slope, display], rel=0.15)
