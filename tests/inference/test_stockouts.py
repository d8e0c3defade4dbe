"""Empty shelves that the price file does not show, in a world that knows them."""

import numpy as np
import pytest

import dyndemand as dd
from dyndemand.datasets.chain import Chain
from dyndemand.inference.stockouts import find_stockouts, without_missing
from dyndemand.panel import Role

SIZE = {"consumers": 380, "weeks": 100}  # about 15 purchases of a product in a week


def fitted(world, **options):
    panel = dd.read_transactions(**world.tables(), split="none")
    return dd.fit(panel, dd.Logit(**options), dd.SVI(draws=40))


@pytest.mark.parametrize("stores", [1, 2])
def test_nine_in_ten_are_found_and_nine_in_ten_are_real(stores, tmp_path):
    world = Chain(5, 380 * stores, weeks=100 // stores, stores=stores, missing=0.04)
    (fit := fitted(world, stockouts=True)).save(tmp_path)
    named, true = dd.load(tmp_path).stockouts(), world.cells()[world.gone.ravel()]
    assert ("store" in named) == (stores > 1)
    assert len(named.merge(true)) >= 0.9 * max(len(true), len(named))
    lost = sum(
        (world.purchases(price, week).sum(axis=0) * gone).sum()
        for week, (price, gone) in enumerate(zip(world.prices, world.gone, strict=True))
    )
    assert named["lost_purchases"].sum() == pytest.approx(lost, rel=0.15)
    assert "too few buyers" not in " ".join(fit.warnings())


def test_none_are_found_where_there_are_none():
    assert find_stockouts(dd.read_transactions(**Chain(6, **SIZE).tables()))[0].empty


def test_the_fit_is_that_of_a_price_file_which_shows_them():
    world = Chain(7, **SIZE, missing=0.1)
    tables = world.tables()
    tables["prices"]["available"] = ~world.gone.ravel()
    told = dd.fit(dd.read_transactions(**tables, split="none"), dd.Logit(), dd.SVI(draws=40))
    right = told.coefficients()["mean"]
    inferred, ignored = (fitted(world, stockouts=on).coefficients()["mean"] for on in (True, False))
    assert np.abs(inferred - right).max() < 0.25 * np.abs(ignored - right).max()


def test_held_out_purchases_and_forecasts_keep_the_listed_shelves():
    panel = dd.read_transactions(**Chain(8, **SIZE, missing=0.1).tables())
    without = without_missing(panel, find_stockouts(panel)[0])
    assert without.offers(without.has_role(Role.TEST)).sum() == 5 * panel.counts()["test"]
    assert without.offers(without.has_role(Role.TRAIN)).sum() < 4.7 * panel.counts()["train"]
    assert without.shelves.available[-5:].all()


def test_thin_shelves_say_that_they_cannot_tell():
    panel = dd.read_transactions(**Chain(9, consumers=40, missing=0.04).tables())
    assert "too few buyers" in find_stockouts(panel)[1][0]
