"""Validation purchases and folds: which they are, and that no test purchase reaches a fold."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from receipts import receipts, with_other_test_purchases
from reference import as_tables

import dyndemand as dd
from dyndemand.datasets.households import Households
from dyndemand.panel import Role

SMALL = {"consumers": 30, "categories": 2, "products": 3, "trips": 10, "basket_share": (1, 1)}
QUICK = dd.SVI(max_steps=200, draws=10)


def times(panel, marked):
    return sorted(set(panel.purchases.time[marked]))


@pytest.mark.parametrize("per_consumer", [False, True])
def test_validation_comes_just_before_the_test(per_consumer):
    panel = dd.simulate(**SMALL, split=dd.Split("time", 0.2, per_consumer, 0.3))
    assert times(panel, panel.has_role(Role.TRAIN)) == [1, 2, 3, 4, 5]
    assert times(panel, panel.for_validation) == [6, 7, 8]
    assert times(panel, panel.for_test) == [9, 10]


@pytest.mark.parametrize("method", ["time", "random"])
def test_validation_leaves_the_test_purchases_as_they_are(method):
    plain = dd.simulate(**SMALL, split=method)
    panel = dd.simulate(**SMALL, split=dd.Split(method, validation_fraction=0.1))
    np.testing.assert_array_equal(panel.for_test, plain.has_role(Role.TEST))
    assert panel.counts() == plain.counts() | {"train": 420, "validation": 60}
    assert "validation" not in plain.counts()


def test_the_fingerprint_tells_validation_from_test():
    both = dd.simulate(**SMALL, split=dd.Split("time", 0.2, validation_fraction=0.2))
    plain = dd.simulate(**SMALL, split=dd.Split("time", 0.4))
    np.testing.assert_array_equal(both.purchases.role, plain.purchases.role)
    assert both.fingerprint != plain.fingerprint


@pytest.mark.parametrize("per_consumer", [False, True])
@pytest.mark.parametrize(("fold", "window"), [(1, [7, 8]), (2, [5, 6]), (3, [3, 4])])
def test_folds_roll_back_and_hold_nothing_later(fold, window, per_consumer):
    whole = dd.simulate(**SMALL, split="none")
    panel = dd.simulate(**SMALL, split=dd.Split("time", 0.2, per_consumer, 0.2, fold))
    assert times(panel, panel.for_validation) == window
    assert times(panel, panel.has_role(Role.TRAIN)) == list(range(1, window[0]))
    assert panel.counts()["test"] == 0
    assert panel.shopping.trips.time.max() == window[-1]
    kept = whole.purchases.time <= window[-1]
    paid = [each.shelves.values[0, each.chosen_cell] for each in (panel, whole)]
    np.testing.assert_array_equal(paid[0], paid[1][kept])
    np.testing.assert_array_equal(panel.truth.probability, whole.truth.probability[kept.repeat(3)])


@pytest.mark.parametrize("with_prices", [False, True])
@pytest.mark.parametrize("fold", [1, 2])
def test_no_test_purchase_reaches_a_fold(fold, with_prices):
    """Not through built prices, the list of products or consumers, pools or the traits' scales."""
    lines, prices = receipts()
    incomes = pd.DataFrame({"consumer": range(100), "income": np.arange(100.0) ** 2})

    def read(lines, fold):
        return dd.read_transactions(
            lines,
            prices if with_prices else None,
            demographics=incomes,
            reconcile={"units": "keep"},
            rare={"most_products": 2, "by": ["price"]},
            split=dd.Split("column", validation_fraction=0.25, fold=fold),
        )

    other = with_other_test_purchases(lines)
    assert read(lines, None).fingerprint != read(other, None).fingerprint
    first, second = read(lines, fold), read(other, fold)
    assert first.fingerprint == second.fingerprint
    assert first.shopping.fingerprint == second.shopping.fingerprint
    pd.testing.assert_frame_equal(first.members, second.members)
    assert times(first, first.for_validation) == {1: [7, 8], 2: [5, 6]}[fold]


@pytest.mark.parametrize("kind", ["zoned", "numbers"])
def test_a_fold_ends_on_time_however_the_lines_are_dated(kind):
    lines, prices = receipts()
    if kind == "zoned":
        prices["time"] = pd.to_datetime(prices["time"], unit="D")
        time = pd.to_datetime(lines["time"], unit="D").dt.tz_localize("Europe/Berlin")
    else:  # only the price file shows that these are no dates
        prices["time"] = np.where(prices["time"] > 1, 20240100 + prices["time"], 0)
        time = 20240100 + lines["time"]
    split = dd.Split("column", validation_fraction=0.25, fold=2)
    counts = dd.read_transactions(lines.assign(time=time), prices, split=split).counts()
    assert (counts["train"], counts["validation"], counts["test"]) == (160, 80, 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"validation_fraction": -0.1}, "validation_fraction is -0.1"),
        ({"validation_fraction": 0.8}, "no purchase for training. Lower it"),
        ({"validation_fraction": 0.2, "fold": 4}, "before fold 4"),
        ({"validation_fraction": 0.2, "fold": 0}, "fold is 0"),
        ({"fold": 1}, "Set data.split.validation_fraction"),
        ({"method": "random", "validation_fraction": 0.2, "fold": 1}, "Set it to time"),
        ({"validation_fraction": 0.01, "fold": 2}, "No purchase is left for validation"),
    ],
)
def test_a_split_that_cannot_be_made_is_refused(options, message):
    with pytest.raises(dd.InputError, match=message):
        dd.simulate(**SMALL, split=dd.Split(**options))


def test_a_fold_is_refused_where_test_purchases_would_reach_it():
    lines, prices = receipts()
    split = dd.Split("column", validation_fraction=0.25, fold=1)
    mixed = lines.assign(split=np.where(lines["time"] == 5, "test", "train"))
    with pytest.raises(dd.InputError, match="test purchases to come last"):
        dd.read_transactions(mixed, prices, split=split)
    with pytest.raises(dd.InputError, match="per_consumer=false"):
        dd.read_transactions(lines, split=replace(split, per_consumer=True))


def test_a_file_without_times_is_folded_by_each_consumers_trips():
    wide = pd.DataFrame({"consumer": np.arange(20) // 10, "choice": ["a", "b"] * 10})
    wide = wide.assign(**{"price.a": 1.0 + np.arange(20), "price.b": 5.0})
    panel = dd.read_wide(wide, split=dd.Split("time", 0.2, validation_fraction=0.2, fold=2))
    prices = panel.shelves.values[0, panel.shelves.start[panel.purchases.shelf]]
    assert prices[panel.for_validation].tolist() == [5, 6, 15, 16]
    assert panel.shelves.values.max() == 16


@pytest.fixture(scope="module")
def fit():
    split = dd.Split("time", 0.2, validation_fraction=0.3)
    return dd.fit(
        dd.simulate(**SMALL, incidence=True, split=split), dd.Logit(incidence=True), QUICK
    )


@pytest.mark.parametrize(("prefix", "own"), [("validation_", [6, 7, 8]), ("", [9, 10])])
def test_each_score_is_of_its_own_purchases_and_trips(fit, prefix, own):
    metrics, rows = fit.metrics(), fit.predict().query("chosen and time in @own")
    assert set(rows["split"]) == {prefix.rstrip("_") or "test"}
    expected = -np.log(rows["probability"]).mean()
    assert metrics[f"{prefix}log_loss"] == pytest.approx(expected, rel=1e-5)
    trips = fit.predict_incidence().query("time in @own")
    chance = trips["probability"].where(trips["bought"], 1 - trips["probability"])
    assert metrics[f"{prefix}incidence_log_loss"] == pytest.approx(-np.log(chance).mean(), rel=1e-5)


def test_a_backtest_scores_the_weeks_of_validation_apart():
    tables = Households(consumers=60, categories=1, products=3, weeks=30).tables()
    panel = dd.read_transactions(**tables, split=dd.Split("time", validation_fraction=0.2))
    fit = dd.fit(panel, dd.Logit(incidence=True, quantity=True), QUICK)
    table, time = fit.backtest(), panel.purchases.time
    weeks = {
        "validation_": table["time"] + pd.Timedelta(days=7) <= time[panel.for_test].min(),
        "": table["time"] > time[panel.for_validation].max(),
    }
    for prefix, own in weeks.items():
        bias = table["forecast"][own].sum() / table["actual"][own].sum() - 1
        assert fit.metrics()[f"{prefix}backtest_bias"] == pytest.approx(bias)


def test_a_saved_fit_remembers_its_validation_purchases(fit, tmp_path):
    fit.save(tmp_path / "model")
    loaded = dd.load(tmp_path / "model")
    assert loaded.panel.fingerprint == fit.panel.fingerprint
    pd.testing.assert_frame_equal(loaded.predict(), fit.predict())
    assert "split" not in loaded.predict(dd.read_transactions(*as_tables(fit.panel)))
