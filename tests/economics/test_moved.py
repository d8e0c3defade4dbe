"""What a refit changed: nothing after an ordinary week, and the right rows after a real shift."""

import numpy as np
import pandas as pd
import pytest
from browsing import layout_faults
from store_world import PRODUCTS, StoreWorld

import dyndemand as dd
from dyndemand.cli import main
from dyndemand.economics.moved.noise import Noise
from dyndemand.economics.moved.products import judged

WORLD, SEEN = StoreWorld(weeks=100), 70
SALES = WORLD.sales().drop(columns="cost")
WEEKS = np.sort(SALES["time"].unique())
COSTS = pd.DataFrame({"category": "tea", "product": list("abcdef"), "cost": 1.5})


def posteriors(rng, shift=0.0, rows=500, old=100, new=1):
    """Exact draws for the means of normal samples, of which the later has some more values."""
    values = rng.normal(1, 5, (old + new, rows))
    values[old:, 0] += shift
    return [
        rng.normal(values[:count].mean(axis=0), 5 / np.sqrt(count), (96, rows))
        for count in (old, old + new)
    ]


def moved_rows(before, after, noise):
    labels = pd.DataFrame({"row": range(before.shape[1])})
    table = judged(labels, before.mean(axis=0), after.mean(axis=0), noise.of(before, after))
    return table["row"][table["moved"]].tolist()


@pytest.mark.parametrize("new", [0, 1, 25, 100])
def test_five_hundred_rows_without_a_shift_seldom_raise_any_alarm(new):
    rng, noise = np.random.default_rng(new), Noise(0, new / (100 + new))
    alarms = [moved_rows(*posteriors(rng, new=new), noise) for _ in range(40)]
    assert sum(map(bool, alarms)) <= 2


def test_a_shift_is_found_that_would_pass_for_noise_between_two_separate_samples():
    before, after = posteriors(np.random.default_rng(0), shift=45, new=4)
    assert moved_rows(before, after, Noise(0, 4 / 104)) == [0]
    assert moved_rows(before, after, Noise(1, 1)) == []


def test_a_shift_that_leaves_the_later_fit_unsure_is_still_flagged():
    noise = np.random.default_rng(0).normal(size=(2, 96, 1))
    assert moved_rows(100 + noise[0], 85 + 10 * noise[1], Noise(0, 0.1)) == [0]


def test_a_sure_move_too_small_to_matter_is_not_flagged():
    before = np.random.default_rng(0).normal(100, 0.01, (96, 2))
    assert moved_rows(before, before * [1.02, 1.2], Noise(0, 0)) == [1]


def panel_of(sales):
    return dd.read_sales(sales, covariates=["display"], attributes=PRODUCTS, split="none")


def test_the_shared_data_are_counted_by_weeks_and_stores():
    def between(earlier, later):
        return Noise.between(panel_of(SALES[earlier]), panel_of(SALES[later]))

    time, store = SALES["time"], SALES["store"]
    assert between(time < WEEKS[75], time >= WEEKS[0]) == pytest.approx((0, 0.25))
    assert between(time < WEEKS[80], time >= WEEKS[20]) == pytest.approx((0.25, 0.25))
    assert between(store <= 3, store > 3) == (1, 1)


def deal(product, week, weeks=2):
    start = WEEKS[0] + pd.Timedelta(weeks=week)
    end = start + pd.Timedelta(days=7 * weeks - 1)
    return pd.DataFrame({"product": [product], "price_factor": 0.75, "start": start, "end": end})


@pytest.fixture(scope="module")
def earlier():
    return dd.fit(panel_of(SALES[SALES["time"] < WEEKS[SEEN]]))


@pytest.fixture(scope="module")
def shifted():
    """Since the earlier fit, `a` sells twice as much, `c` gains nothing from its deals, and `f` has
    got a new code."""
    sales, is_new = SALES.copy(), SALES["time"] >= WEEKS[SEEN]
    sales.loc[is_new & (sales["product"] == "a"), "units"] *= 2
    c = sales[is_new & (sales["product"] == "c")]
    sales.loc[c.index, "units"] = c.groupby("store")["units"].transform("median").round()
    sales.loc[is_new & (sales["product"] == "f"), "product"] = "<b>g</b>"
    return dd.fit(panel_of(sales))


@pytest.mark.slow
@pytest.mark.parametrize(("weeks", "seed"), [(SEEN, 1), (SEEN + 1, 0)])
def test_another_seed_or_an_ordinary_week_moves_nothing(earlier, weeks, seed):
    later = dd.fit(panel_of(SALES[SALES["time"] < WEEKS[weeks]]), seed=seed)
    changes = later.changes_since(earlier, {name: deal(name, 73) for name in "abc"}, COSTS)
    tables = changes.elasticities, changes.baselines, changes.plans
    assert [len(table) for table in tables] == [12, 7, 9]
    assert not any(table["moved"].any() for table in tables)
    assert changes.products.empty
    assert changes.notes == []

    when = {"start": changes.start, "costs": COSTS}
    margin = changes.plans.set_index(["plan", "measure"]).loc["b", "margin"]
    baseline = changes.baselines.set_index("product").loc["d"]
    for column, fit in (("before", earlier), ("after", later)):
        promotion = fit.promotion(deal("b", 73), **when)
        assert margin[column] == pytest.approx(promotion["margin_change"].iloc[-1], rel=1e-4)
        weekly = fit.forecast(**when).query("product == 'd'")["units_before"]
        assert baseline[column] == pytest.approx(weekly.mean(), rel=1e-4)


@pytest.mark.slow
def test_real_shifts_are_flagged(earlier, shifted):
    changes = shifted.changes_since(earlier, {name: deal(name, 102) for name in "ac"})
    baselines = changes.baselines.query("moved").dropna(subset="product").set_index("product")
    assert (baselines["after"] / baselines["before"]).idxmax() == "a"
    assert baselines.loc["a", "change"] > 0
    deals = changes.elasticities.query("moved and kind == 'deal'").set_index("product")
    assert deals["change"].idxmax() == "c"
    units = changes.plans.query("moved and measure == 'units'").set_index("plan")["change"]
    assert units["a"] > 0
    products = changes.products[["product", "change"]]
    assert products.to_numpy().tolist() == [["<b>g</b>", "came"], ["f", "went"]]


@pytest.mark.slow
def test_a_stale_plan_is_noted_and_does_not_stop_the_others(earlier, shifted):
    plans = {
        "over": deal("a", 80),
        "begun": pd.concat([deal("a", 90), deal("b", 99)]),
        "new": deal("<b>g</b>", 102),
        "slip": deal("zzz", 102),
        "far": deal("a", 130),
    }
    changes = shifted.changes_since(earlier, plans, COSTS.replace("f", "<b>g</b>"))
    assert set(changes.plans["plan"]) == {"begun", "far"}
    assert set(changes.plans["measure"]) == {"units", "revenue"}
    notes = "\n".join(changes.notes)
    assert "The plan over is left out. It has no change that lies ahead." in notes
    assert "In the plan begun: Rows that are over, and left out: 1." in notes
    assert "The plan new is left out. The earlier fit cannot read it." in notes
    assert "The plan slip is left out." in notes
    assert "a product that went has no cost" in notes
    assert "may be swapped" in earlier.changes_since(shifted).notes[0]


@pytest.mark.slow
def test_fits_without_quantities_have_only_elasticities_and_other_fits_are_refused(earlier):
    fit = dd.fit(dd.simulate(consumers=40, categories=1, products=3), dd.Logit())
    changes = fit.changes_since(fit)
    assert (len(changes.elasticities), len(changes.baselines)) == (6, 0)
    assert (changes.elasticities["change"] == 0).all()
    with pytest.raises(dd.InputError, match=r"model\.quantity=true"):
        fit.changes_since(fit, [deal(1, 0)])
    with pytest.raises(dd.InputError, match="counts units and the other counts purchases"):
        fit.changes_since(earlier)
    with pytest.raises(dd.InputError, match=r"Open a run with dd\.load"):
        fit.changes_since("run")


@pytest.mark.slow
def test_the_command_compares_two_runs(earlier, shifted, browser, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    earlier.save("old")
    shifted.save("new")
    (tmp_path / "plans").mkdir()
    deal("a", 102).to_csv("plans/easter.csv", index=False)
    main(["compare", "old", "new", "--plans", "plans", "--out", "out"])
    printed = capsys.readouterr().out
    assert "1 of 1 plan moved by more than noise. 1 product came, and 1 went." in printed
    assert "easter, change in units" in printed
    expected = shifted.changes_since(earlier).baselines
    written = pd.read_csv("out/changed_baselines.csv")
    np.testing.assert_allclose(written["after"], expected["after"], rtol=1e-4)
    with browser.new_page(offline=True) as page:
        page.goto((tmp_path / "out/changes.html").as_uri())
        assert {"All of tea", "tea/a"} <= set(page.locator("#baselines .name").all_inner_texts())
        assert page.locator("#products .name").first.inner_text() == "<b>g</b>"
        assert layout_faults(page, 1440) == layout_faults(page, 390) == []
    with pytest.raises(SystemExit, match=r"There is no plan absent\.csv"):
        main(["compare", "old", "new", "--plans", "absent.csv"])
    with pytest.raises(SystemExit, match="--plans is for two runs"):
        main(["compare", "old", "--plans", "plans"])
