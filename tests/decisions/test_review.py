"""The review of weekly sales, against a world that can run its past again without a promotion."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
import pytest
from store_world import FIRST, PRODUCTS, REGULAR, StoreWorld

import dyndemand as dd
from dyndemand.cli import main
from dyndemand.decisions.review.finding import past_promotions
from dyndemand.decisions.review.review import Review
from dyndemand.economics.forecast.planning import Planning, Question
from dyndemand.report.decisions.review_page import review_page

WEEKS, LUCKY, CLOSED = 60, 31, 40
NAMES = list(PRODUCTS["product"])
COSTS = PRODUCTS[["category", "product"]].assign(cost=0.6 * REGULAR)
EVERYWHERE = slice(None)
# Those of the first product: the first week, the week after the last, the cut, a display, stores.
STAGED = [
    (0, 1, 0.2, 0, EVERYWHERE),
    (6, 8, 0.3, 1, slice(1, None)),
    (14, 15, 0.15, 0, EVERYWHERE),
    (15, 16, 0.3, 0, EVERYWHERE),
    (22, 23, 0.0, 1, EVERYWHERE),
    (LUCKY, LUCKY + 1, 0.2, 0, EVERYWHERE),
    (36, 37, 0.25, 0, slice(2)),
    (44, 46, 0.2, 0, EVERYWHERE),
    (WEEKS - 1, WEEKS, 0.25, 1, EVERYWHERE),
]


class StagedWorld(StoreWorld):
    @cached_property
    def _shelves(self):
        shelves = StoreWorld(self.seed, self.stores, self.weeks, self.shock)._shelves
        price, display, regular = shelves["price"], shelves["display"], shelves["regular"]
        regular[..., 0] = price[..., 0] = REGULAR[0]
        display[..., 0] = 0
        for first, stop, cut, shown, stores in STAGED:
            price[first:stop, stores, 0] = round(REGULAR[0] * (1 - cut), 2)
            display[first:stop, stores, 0] = shown
        return shelves

    def outcome(self, without=None):
        """Units and margin by week, store and product, for the past and two more weeks."""
        price, regular, display, shock = (
            np.concatenate([self._shelves[name], self._shelves[after][-1:].repeat(2, 0) * kept])
            for name, after, kept in (
                ("price", "regular", 1),
                ("regular", "regular", 1),
                ("display", "display", 0),
                ("shock", "shock", 0),
            )
        )
        if without is not None:
            price[without], display[without] = regular[without], 0
        units = self.expected(price, regular, display, shock).sum(axis=2) * self._size[:, None]
        units[CLOSED:, 0] = 0
        return units, units * (price - 0.6 * REGULAR)


WORLD = StagedWorld(seed=5, weeks=WEEKS)


def monday(week):
    return FIRST + pd.Timedelta(weeks=week)


def fitted(sales, **options):
    panel = dd.read_sales(sales, attributes=PRODUCTS, split="none", **options)
    return dd.fit(panel, inference=dd.SVI(draws=48))


def staged(table, week):
    (row,) = table[(table["product"] == "a") & (table["start"] == monday(week))].to_dict("records")
    return row


@pytest.fixture(scope="module")
def sales():
    """The first store closes, and a supplier lowers the cost during one deal."""
    sales = WORLD.sales()
    sales = sales[(sales["store"] > 1) | (sales["time"] < monday(CLOSED))]
    own, week = sales["product"] == "a", (sales["time"] - FIRST).dt.days // 7
    cost = sales["product"].map(COSTS.set_index("product")["cost"])
    return sales.assign(cost=cost - 0.25 * (own & week.isin([44, 45])), payday=1 * (week % 4 == 0))


@pytest.fixture(scope="module")
def fit(sales):
    return fitted(sales, covariates=["display", "payday"])


@pytest.fixture(scope="module")
def planner(fit):
    return fit.planner(costs=COSTS, prepare=False)


@pytest.fixture(scope="module")
def table(planner):
    return planner.review()


@pytest.fixture(scope="module")
def truth(table):
    """For each row of the review, with the other promotions as they were."""
    (units, margin), rows = WORLD.outcome(), []
    for row in table.itertuples():
        weeks = slice((row.start - FIRST).days // 7, (row.end - FIRST).days // 7 + 1)
        product = NAMES.index(row.product)
        units_without, margin_without = WORLD.outcome((weeks, EVERYWHERE, product))
        change = (units - units_without).sum(axis=1)
        lift = change[weeks, product].sum()
        rows.append(
            {
                "lift": lift,
                "other_products": lift - change[weeks].sum(),
                "later_weeks": -change[weeks.stop :].sum(),
                "margin_change": (margin - margin_without).sum(),
            }
        )
    return pd.DataFrame(rows)


def test_each_staged_promotion_is_one_row_with_its_terms(planner):
    found = past_promotions(planner._planning).query("product == 'a'")
    first, stop, cut, shown, _ = zip(*STAGED, strict=True)
    assert list(found["start"]) == [monday(week) for week in first]
    assert list(found["end"]) == [monday(week) - pd.Timedelta(days=1) for week in stop]
    assert list(found["depth"]) == pytest.approx(cut, abs=0.003)
    assert list(found["display"]) == list(shown)
    size = WORLD._size / WORLD._size.sum()
    shares = [size[stores].sum() for *_, stores in STAGED]
    assert list(found["store_share"]) == pytest.approx(shares, abs=0.02)


def test_nearly_all_deals_are_found_and_no_deep_one_is_made_up(table):
    """A regular price that dips by a little for some weeks looks just like a shallow deal."""
    shelves = WORLD._shelves
    is_promoted = (shelves["price"] < 0.95 * shelves["regular"]) | (shelves["display"] > 0)
    true, found = is_promoted.any(axis=1), np.full((WEEKS, len(NAMES)), np.nan)
    for row in table.itertuples():
        first, last = ((day - FIRST).days // 7 for day in (row.start, row.end))
        found[first : last + 1, NAMES.index(row.product)] = row.depth
    assert np.isfinite(found[true]).mean() >= 0.95
    assert true[found >= 0.1].all()


def test_promotions_are_ranked_as_the_truth_ranks_them(table, truth):
    assert table["margin_change"].is_monotonic_decreasing
    assert list(table["rank"]) == list(range(1, len(table) + 1))
    assert table["margin_change"].corr(truth["margin_change"], method="spearman") > 0.8


@pytest.mark.parametrize("name", ["lift", "other_products", "margin_change"])
def test_totals_are_within_a_fifth_of_the_truth(table, truth, name):
    assert table[name].sum() == pytest.approx(truth[name].sum(), rel=0.2)


def test_the_effects_together_sum_to_that_of_having_no_promotion(table):
    true = (WORLD.outcome()[1] - WORLD.outcome(EVERYWHERE)[1]).sum()
    assert table["margin_change_together"].sum() == pytest.approx(true, rel=0.2)


def test_units_are_those_that_were_sold_in_the_promotions_stores(table, sales):
    own = sales[(sales["product"] == "a") & sales["time"].isin([monday(6), monday(7)])]
    row = staged(table, 6)
    assert (row["units"], row["stores"]) == (own["units"][own["store"] > 1].sum(), 5)


def test_a_promotion_in_few_stores_has_their_baseline_even_if_one_has_closed(table):
    true = WORLD.outcome((36, EVERYWHERE, 0))[0][36, :2, 0].sum()
    row = staged(table, 36)
    assert row["baseline_lower"] < true < row["baseline_upper"] < 2 * true


def test_a_lift_is_the_sum_of_its_sources(table):
    assert list(table["lift"]) == pytest.approx(list(table["units"] - table["baseline"]))
    sources = table[["other_products", "later_weeks", "units_change"]].sum(axis=1)
    assert list(table["lift"]) == pytest.approx(list(sources))


def test_a_deal_that_another_follows_is_still_paid_back(table):
    first, alone = (staged(table, week) for week in (14, LUCKY))
    shares = [row["later_weeks"] / row["lift"] for row in (first, alone)]
    assert shares[0] == pytest.approx(shares[1], rel=0.5)
    assert shares[0] > 0


def test_promotions_at_the_datas_edges_are_marked_and_paid_back(table):
    own = table[table["product"] == "a"]
    assert set(own["start"][own["cut_off"]]) == {monday(0), monday(WEEKS - 1)}
    assert staged(table, WEEKS - 1)["later_weeks"] > 0


def test_a_display_without_a_cut_has_a_lift_and_no_discount(table):
    row = staged(table, 22)
    assert (row["depth"], row["support"], row["discount"]) == (0, "display", 0)
    assert row["lift_lower"] > 0


def test_a_flag_that_all_products_share_is_no_support(table):
    assert set(table["support"]) == {"display", "none"}


def test_without_support_only_deals_count(planner):
    table = planner.review(support=[])
    assert (table["depth"] >= 0.05).all()
    assert set(table["support"]) == {"none"}


def test_full_funding_gives_back_more_where_the_discount_was_larger(planner, table):
    keys = ["product", "start"]
    plain, funded = (
        each.set_index(keys).sort_index() for each in (table, planner.review(funding=1))
    )
    assert list(funded["funded"]) == pytest.approx(list(plain["discount"]))
    gain = funded["margin_change"] - plain["margin_change"]
    # The rest is the funding that other deals lose with their sales.
    assert 0.75 < gain.sum() / plain["discount"].sum() < 1


def test_past_terms_count_for_their_promotions_alone(planner, table, caplog):
    terms = pd.DataFrame({"category": "tea", "product": "a", "funding": ["50%", None, "10%"]})
    terms["fixed_cost"] = [0, 300, 99]
    terms["start"] = [monday(6), monday(14), monday(25)]
    terms["end"] = terms["start"] + pd.Timedelta(days=13)
    found = planner.review(funding=terms)
    gains = {
        week: staged(found, week)["margin_change"] - staged(table, week)["margin_change"]
        for week in (6, 14, 15, 44)
    }
    expected = {6: staged(table, 6)["discount"] / 2, 14: -150, 15: -150, 44: 0}
    assert gains == pytest.approx(expected, rel=0.01, abs=0.5)
    assert "meet no promotion, and count for nothing: 1" in caplog.text


def test_a_cost_that_dips_during_a_deal_is_the_suppliers_part_of_it(fit, table):
    row, plain = staged(fit.planner(prepare=False).review(), 44), staged(table, 44)
    gain = row["margin_change"] - plain["margin_change"]
    assert gain == pytest.approx(0.25 * row["units"], rel=0.02)


def test_each_promotion_has_the_cost_of_its_time(fit, table, caplog):
    later = COSTS[:1].assign(cost=COSTS["cost"][0] + 0.3, time=monday(40))
    costs = pd.concat([COSTS.assign(time=monday(3)), later])
    found = fit.planner(costs=costs, prepare=False).review()
    assert staged(found, 6)["margin_change"] == pytest.approx(
        staged(table, 6)["margin_change"], abs=1
    )
    lost = staged(table, 44)["margin_change"] - staged(found, 44)["margin_change"]
    assert lost == pytest.approx(0.3 * staged(table, 44)["lift"], rel=0.25)
    assert "ran before their product's first cost" in caplog.text


def test_a_scale_multiplies_units_and_money(fit, table):
    scaled = fit.planner(costs=COSTS, scale=10, prepare=False).review()
    for name in ("units", "baseline", "margin_change"):
        assert list(scaled[name]) == pytest.approx(list(10 * table[name]))


def test_each_grouping_of_what_works_sums_to_the_review(planner, table):
    summary = planner.what_works()
    sums = summary.groupby("by")[["promotions", "margin_change"]].sum()
    assert len(sums) == 6
    assert (sums["promotions"] == len(table)).all()
    assert list(sums["margin_change"]) == pytest.approx([table["margin_change"].sum()] * 6)
    by_depth = summary[summary["by"] == "depth"].set_index("depth")
    assert by_depth["promotions"]["20–29%"] == table["depth"].round(2).between(0.2, 0.29).sum()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"funding": 50}, "write 0.5 or 50% for half"),
        ({"funding": COSTS}, "funding"),
        ({"funding": COSTS.drop(columns="cost").assign(funding=2)}, "write 0.5 or 50% for half"),
        ({"funding": COSTS.drop(columns="cost").assign(funding=0.5, store=1)}, "in all stores"),
        ({"support": ["dispaly"]}, "display"),
    ],
)
def test_a_mistake_is_refused_with_its_remedy(planner, arguments, message):
    with pytest.raises(dd.InputError, match=message):
        planner.review(**arguments)


def test_costs_that_lack_a_product_are_refused(fit):
    with pytest.raises(dd.InputError, match=r"no row for .*tea/f"):
        fit.planner(costs=COSTS[:-1], prepare=False).review()


def test_a_category_without_promotions_has_an_empty_review(fit):
    panel = fit.panel
    shelves = replace(panel.shelves, regular=panel.shelves.values[0])
    quiet = replace(fit._fitted, panel=replace(panel, shelves=shelves))
    review = Review.of(Planning(quiet, fit.dialect, Question(costs=COSTS)), support=[])
    assert review.promotions.empty
    assert {"start", "baseline", "margin_change"} <= set(review.promotions)
    assert "no promotion to review" in review_page(fit, review, [])


def test_the_command_writes_the_tables_and_a_page(fit, table, tmp_path, capsys):
    fit.save(tmp_path / "model")
    COSTS.to_csv(tmp_path / "costs.csv", index=False)
    out = tmp_path / "out"
    main(["review", str(tmp_path / "model"), f"--costs={tmp_path}/costs.csv", f"--out={out}"])
    written = pd.read_csv(out / "review.csv")
    assert list(written["margin_change"]) == pytest.approx(list(table["margin_change"]), rel=1e-3)
    assert pd.read_csv(out / "what_works.csv")["promotions"][0] == len(table)
    answer = capsys.readouterr().out.splitlines()[0]
    assert f"{len(table)} promotions changed the margin by" in answer
    assert answer in (out / "review.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_one_store_with_numbered_weeks_and_no_costs_shows_a_promotions_luck(sales):
    """Some promotions sell far more than their terms explain, and their baselines must not."""
    own = sales[sales["store"] == 6].drop(columns=["store", "cost", "payday"])
    own = own.assign(time=(own["time"] - FIRST).dt.days // 7)
    is_cut = own["price"] < 0.92 * WORLD._shelves["regular"][:, 5].ravel()
    luck = np.random.default_rng(0).lognormal(-0.125, 0.5, len(own))
    luck[(own["time"] == LUCKY) & (own["product"] == "a")] = 6
    own["units"] = (own["units"] * np.where(is_cut, luck, 1)).round()
    planner = fitted(own, covariates=["display"]).planner(prepare=False)
    table = planner.review()
    assert "margin_change" not in table
    assert table["revenue_change"].is_monotonic_decreasing
    (row,) = table.query(f"product == 'a' and start == {LUCKY}").to_dict("records")
    true = WORLD.outcome((LUCKY, EVERYWHERE, 0))[0][LUCKY, 5, 0]
    assert row["end"] == LUCKY
    assert row["baseline"] == pytest.approx(true, rel=0.5)
    assert "unexplained" in [each.kind for each in planner._reviewed().warnings]
    with pytest.raises(dd.InputError, match="Give costs too"):
        planner.review(funding=0.5)
