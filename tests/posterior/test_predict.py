"""Prediction for new data: new consumers and products, the next purchase, and the command."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import reference
from markets import PLAIN
from scipy.special import softmax

import dyndemand as dd
from dyndemand.cli import main
from dyndemand.inference.base import Estimate, Posterior
from dyndemand.panel import Role
from dyndemand.posterior.new_data.merge import merge
from dyndemand.posterior.new_data.new_consumers import population_beliefs
from dyndemand.posterior.new_data.transfer import TransferredModel
from dyndemand.readers.dialect import Dialect
from dyndemand.spec.choice import Coefficients

KEYS = ["consumer", "time", "category", "product"]
KNOWN, TRIPS = 200, 24
MODELS = [dd.HierarchicalFactor(factors=3), dd.DynamicFactor(3), dd.MixedLogit()]


@pytest.fixture(scope="module")
def world():
    """Purchases, prices and true probabilities. The consumers after `KNOWN` are never fitted."""
    panel = dd.simulate(
        **{"consumers": KNOWN + 100, "products": 4, "trips": TRIPS, "categories": 3, "factors": 2},
        **{"theta": (0, 2), "intercept_loading": (-1, 1), "inertia_loading": (0, 0.8)},
        **{"price_loading": (1, 1), "price_shock_sd": 0.8, "price_level": (4, 6)},
        basket_share=(1, 1),
    )
    bought, product = panel.purchases, panel.catalog.frame()
    purchases = product.iloc[panel.chosen_product].assign(
        consumer=panel.consumers[bought.consumer], time=bought.time
    )
    time = 1 + np.arange(panel.shelves.start[-1]) // len(product)
    prices = product.iloc[panel.product_of_cell].assign(time=time, price=panel.shelves.values[0])
    truth = purchases.iloc[np.repeat(np.arange(len(purchases)), 4)].assign(
        product=np.tile([1, 2, 3, 4], len(purchases)), truth=panel.truth.probability
    )
    return tuple(table.reset_index(drop=True) for table in (purchases, prices, truth))


def read(purchases, prices, **options):
    return dd.read_transactions(purchases, prices, **{"split": "none"} | options)


@pytest.fixture(scope="module")
def people(world):
    liking = world[2].query("category == 1 and product == 1").groupby("consumer")["truth"].mean()
    return (liking > liking.median()).map({True: "fan", False: "other"}).reset_index(name="kind")


@pytest.fixture(scope="module")
def fits(world, people):
    purchases, prices, _ = world
    panel = read(purchases.query("consumer <= @KNOWN and time <= 20"), prices, demographics=people)
    return {model.name: dd.fit(panel, model, dd.SVI(draws=60)) for model in MODELS}


@pytest.fixture(params=[model.name for model in MODELS])
def fit(request, fits):
    return fits[request.param]


@pytest.fixture
def default(fits):
    return fits["hierarchical_factor"]


def assert_same(first, second, atol=3e-5):  # float32, summed along histories
    first, second = (table.reset_index(drop=True) for table in (first, second))
    pd.testing.assert_frame_equal(first, second, atol=atol)


def test_inferred_consumers_come_closer_to_the_truth_than_the_prior(fit, world, monkeypatch):
    purchases, prices, truth = world
    panel = read(purchases.query("consumer > @KNOWN"), prices)

    def errors():
        rows = fit.predict(panel).merge(truth, on=KEYS).query("time > 12")
        assert rows["new_consumer"].all()
        return ((rows["probability"] - rows["truth"]) ** 2).groupby(rows["consumer"]).mean()

    def without_evidence(old, new, **options):
        merged = merge(old, new, **options)
        return merged._replace(evidence=np.zeros_like(merged.evidence))

    inferred = errors()
    monkeypatch.setattr("dyndemand.api.topics.predictions.merge", without_evidence)
    prior = errors()
    print(f"RMSE: inferred {inferred.mean() ** 0.5:.4f}, prior {prior.mean() ** 0.5:.4f}")
    assert (prior - inferred).mean() > 3 * (prior - inferred).sem()


def test_inference_matches_the_exact_posterior_on_a_ragged_panel():
    """Importance sampling of θ, on utilities from the slow reference."""
    old, rng = reference.ragged_panel(sizes=(2, 7, 17), consumers=8), np.random.default_rng(0)
    model = dd.HierarchicalFactor(factors=2, inertia_covariates=("promo",), **PLAIN)
    sites = model.sites(model.design(old))
    loc = {name: rng.normal(size=site.shape).astype(np.float32) for name, site in sites.items()}
    loc["loading_scale"] = 0 * loc["loading_scale"] + 1.5
    posterior = Posterior(loc, {name: 0 * value for name, value in loc.items()})
    fit = dd.Fit(old, model, dd.SVI(draws=1000), 0, Estimate(posterior, {}))
    new = reference.ragged_panel(seed=1, sizes=(2, 7, 17), consumers=2)
    new = replace(new, consumers=pd.Index([100, 101]))

    fitted = TransferredModel.to(merge(old, new), fit._fitted)
    panel, bought = fitted.panel, fitted.panel.purchases
    draw = Coefficients(*(array[0] for array in next(fitted.batches(1, average=True))))
    centre, precision, _ = next(population_beliefs(fit._fitted, 1))
    theta = rng.multivariate_normal(draw.theta[-1] + centre, np.linalg.inv(precision), 20_000)
    rows, used = [], ~panel.has_role(Role.HISTORY)
    for row, products, x, _, log_p in reference.each_purchase(panel, model.terms(old), draw, used):
        slopes = np.einsum("jf,jfk->kj", x, draw.loading[products])
        p = softmax(log_p + (theta - draw.theta[-1]) @ slopes, axis=1)
        rows.append((bought.consumer[row], bought.trip[row], p[:, bought.choice[row]], p, log_p))
    exact, prior = [], []
    for consumer, trip, _, p, log_p in rows:
        earlier = [chosen for c, t, chosen, *_ in rows if c == consumer and t < trip]
        weights = np.prod([np.ones(len(theta)), *earlier], axis=0)
        exact += [*np.average(p, axis=0, weights=weights)[np.isfinite(log_p)]]
        prior += [*p.mean(axis=0)[np.isfinite(log_p)]]
    error, learnt = (np.std(p - np.array(exact)) for p in (fit.predict(new)["probability"], prior))
    print(f"error {error:.4f}, of {learnt:.4f} that there is to learn")
    assert error < 0.15 * learnt  # 98% of the variance. Without the skew term it is 95%.


def test_no_prediction_uses_its_own_trip_a_later_one_or_another_consumer(fit, world):
    purchases, prices, _ = world
    own = purchases.query("consumer > @KNOWN")
    changed = own.assign(product=own["product"].where(own["time"] < 9, own["product"] % 4 + 1))
    changed = changed.query("consumer % 2 == 0")
    first, second = (
        fit.predict(read(table, prices)).query("consumer % 2 == 0").drop(columns="chosen")
        for table in (own, changed)
    )
    assert_same(first.query("time <= 9"), second.query("time <= 9"))
    later = [table.query("time == 10")["probability"].to_numpy() for table in (first, second)]
    assert np.abs(later[0] - later[1]).mean() > 0.01


def test_purchases_that_the_fit_holds_too_count_once(fit, world):
    """Consumer 1 has only held-out purchases, and so is inferred from the fitted data as well."""
    purchases, prices, _ = world
    role = np.where(fit.panel.purchases.consumer == 0, Role.TEST, Role.TRAIN)
    fit = dd.Fit(fit.panel.with_roles(role), fit.model, fit.inference, 0, fit._estimate)
    whole, overlapping, following = (
        fit.predict(read(purchases.query(f"consumer < 4 and time > {since}"), prices))
        for since in (0, 15, 20)
    )
    assert_same(overlapping, whole.query("time > 15"))
    assert_same(following, whole.query("time > 20"))
    assert set(whole.loc[whole["new_consumer"], "consumer"]) == {1}

    # Category 2 is in the fitted data up to time 20, which lies after category 1's first here.
    own = purchases.query("consumer == 1")
    uneven = own.query("category == 1 and time >= 5 or category == 2 and time > 20")
    early = "consumer == 1 and category == 1 and time == 5"
    assert_same(fit.predict(read(uneven, prices)).query(early), whole.query(early))


def test_a_new_product_is_flagged_and_takes_an_ordinary_share(fit, world):
    purchases, prices, _ = world
    launched = prices.query("category == 1 and product == 2").assign(product=0)
    panel = read(purchases.query("time > 20"), pd.concat([prices, launched]))
    rows = fit.predict(panel)
    assert (rows["new_product"] == (rows["product"] == 0)).all()
    shares = rows.query("category == 1").groupby("product")["probability"].mean()
    assert shares.sum() == pytest.approx(1)
    assert shares.drop(0).min() / 2 < shares[0] < shares.drop(0).max()
    # Nor does it disturb what is inferred of new consumers, who chose among the fitted products.
    before = fit.predict(read(purchases.query("time > 20"), prices))
    # Their inference is iterative, and rounds otherwise in other shapes. Three decimals must agree.
    assert_same(rows.query("category > 1"), before.query("category > 1"), atol=5e-4)


def test_demographics_inform_a_new_consumers_first_purchase(default, world, people):
    purchases, prices, truth = world
    new = purchases.query("consumer > @KNOWN and time == 1")

    def error(**options):
        rows = default.predict(read(new, prices, **options)).merge(truth, on=KEYS)
        return ((rows["probability"] - rows["truth"]) ** 2).groupby(rows["consumer"]).mean()

    gain = error() - error(demographics=people)
    assert gain.mean() > 2 * gain.sem()


def test_the_next_purchase_is_predicted_as_it_is_once_made(fit, world):
    purchases, prices, _ = world
    made = fit.predict(read(purchases.query("time > 20"), prices))

    def at(time):
        return made[made["time"] == time].drop(columns=["time", "chosen"])

    shelf = prices.query("time == 21").drop(columns="time")
    assert_same(fit.predict_next(shelf), at(21).query("not new_consumer"))
    since = read(
        purchases.query("time < @TRIPS and (time > 20 or 15 < time < 99 > consumer)"), prices
    )
    assert_same(fit.predict_next(prices, after=since), at(TRIPS))


def test_consumers_may_have_their_own_prices_and_stores(default, world, caplog):
    shelf = world[1].query("time == 21 and category == 2").drop(columns="time")
    cheap = shelf.assign(price=shelf["price"] - (shelf["product"] == 3))
    stores = pd.concat([shelf.assign(store="north"), cheap.assign(store="south")])
    north, south = (default.predict_next(stores, store=name) for name in ("north", "south"))
    assert (south["probability"] > north["probability"])[north["product"] == 3].mean() > 0.9
    own = default.predict_next(stores.assign(consumer=[5] * 4 + [7] * 4))
    assert_same(own, pd.concat([north.query("consumer == 5"), south.query("consumer == 7")]))
    assert "not on offer" not in caplog.text
    assert set(default.predict_next(shelf[:3])["product"]) == {1, 2, 3}
    assert "are not on offer: 1." in caplog.text
    for prices, options, message in [
        (stores, {}, "Choose a store"),
        (stores, {"store": "west"}, "no store 'west'"),
        (pd.concat([shelf, cheap]), {}, "Keep one of the rows"),
        (shelf.assign(available=0), {}, "Nothing in its category"),
        (shelf.assign(category="tea"), {}, "Nobody has bought"),
        (shelf.drop(columns="price"), {}, "no column 'price'"),
    ]:
        with pytest.raises(dd.InputError, match=message):
            default.predict_next(prices, **options)


@pytest.mark.parametrize("action", ["pool", "drop"])
def test_rare_products_and_levels_of_text_are_read_as_in_the_fit(world, action):
    purchases, prices = (table.query("category == 1") for table in world[:2])
    purchases = purchases.query("consumer <= 30 and (product > 1 or consumer <= 2)")
    prices = prices.assign(aisle=np.where((prices["time"] + prices["product"]) % 3, "back", "end"))
    options = {"covariates": ["aisle"], "rare": {"min_purchases": 41, "action": action}}
    fitted = read(purchases.query("time <= 20"), prices, **options)
    model = dd.Logit()
    sites = model.sites(model.design(fitted))
    ones = {name: np.ones(site.shape, np.float32) for name, site in sites.items()}
    fit = dd.Fit(fitted, model, dd.SVI(draws=4), 0, Estimate(Posterior(ones, ones), {}))
    shelf = prices.query("time == 21")
    made = fit.predict(read(purchases.query("time == 21"), shelf, covariates=fitted.covariates))
    assert "1" not in set(made["product"])
    assert ("(pooled)" in set(made["product"])) == (action == "pool")
    upcoming = fit.predict_next(shelf)
    assert upcoming["consumer"].nunique() == 30
    same = upcoming[upcoming["consumer"].isin(made["consumer"])]
    assert_same(same, made.drop(columns=["time", "chosen"]))


@pytest.fixture
def home(default, world, tmp_path, monkeypatch):
    """A model that was fitted to files with their own column names, and newer such files."""
    names = {"consumer": "card", "price": "paid"}
    fit = dd.Fit(default.panel, default.model, default.inference, 0, default._estimate)
    fit.dialect = Dialect("transactions", {"columns": names | {"split": "sample"}})
    fit.save(tmp_path / "model")
    monkeypatch.chdir(tmp_path)
    world[0].query("time > 20").rename(columns=names).to_csv("new.csv", index=False)
    world[1].rename(columns=names).to_csv("prices.csv", index=False)
    return tmp_path


def test_the_command_reads_files_as_the_run_did(default, world, home, capsys):
    panel, files = read(world[0].query("time > 20"), world[1]), ["--prices", "prices.csv"]
    world[0].query("time > 20").rename(columns={"consumer": "id"}).to_csv("ids.csv", index=False)
    overrides = ["data.columns.consumer=id", "data.format.decimal=point", "data.categorical=[]"]
    for arguments, expected in [
        (["--purchases", "new.csv"], default.predict(panel)),
        (["--purchases", "ids.csv", *overrides], default.predict(panel)),
        (["--purchases", "new.csv", "--next"], default.predict_next(world[1], after=panel)),
        ([], default.predict_next(world[1])),
    ]:
        main(["predict", "model", *files, *arguments, "--out", "out/p.csv"])
        assert_same(pd.read_csv("out/p.csv"), expected)
    printed = capsys.readouterr().out
    assert "Predicted 3,600 purchases of 300 consumers" in printed
    assert "earlier trips: 100." in printed


def test_the_command_takes_demographics_and_what_was_paid(default, world, people, home):
    paid = world[0].query("time > 20").merge(world[1])
    paid.rename(columns={"consumer": "card", "price": "paid"}).to_csv("paid.csv", index=False)
    people.to_csv("people.csv", index=False)
    main(
        [
            "predict",
            "model",
            "--purchases",
            "paid.csv",
            "--demographics",
            "people.csv",
            "--out",
            "p.csv",
        ]
    )
    assert_same(pd.read_csv("p.csv"), default.predict(read(paid, None, demographics=people)))


def test_the_command_reads_a_long_file_without_prices(default, world, home):
    expected = default.predict(read(world[0].query("time > 20"), world[1]))
    rows = expected.merge(world[1]).assign(visit=expected["time"])
    rows[[*KEYS, "visit", "price", "chosen"]].to_csv("long.csv", index=False)
    fit = dd.load("model")
    fit.dialect = Dialect("long", {"columns": {"occasion": "visit"}})
    fit.save("model")
    main(["predict", "model", "--purchases", "long.csv", "--out", "p.parquet"])
    assert_same(pd.read_parquet("p.parquet"), expected)


def test_the_command_names_each_mistake(home):
    for arguments, message in {
        "model --out p.csv": "--purchases and --prices",
        "model --purchases new.csv --out p.csv": "no column 'paid'",
        "model --purchases new.csv --next --out p.csv": "no column 'paid'",
        "model --prices prices.csv --out prices.csv": "one of the input files",
        "model --prices prices.csv --out model": "is a folder",
        "model --prices prices.csv --out new.csv/p.csv": "Cannot write",
        "model --prices prices.csv --out p.csv seed=1": "data.columns.consumer",
        "nowhere --prices prices.csv --out p.csv": "neither a folder nor",
        f"{'a' * 32} --prices prices.csv --out p.csv": "no MLflow store",
    }.items():
        with pytest.raises(SystemExit, match=message):
            main(["predict", *arguments.split()])
    assert {path.name for path in home.iterdir()} == {"model", "new.csv", "prices.csv"}
