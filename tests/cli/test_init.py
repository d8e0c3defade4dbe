"""From a till's export to a forecast in three commands."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from browsing import layout_faults

import dyndemand as dd
from dyndemand.cli import init, main

LONG = "Bio-Heumilch-Fruchtjoghurt Erdbeere/Rhabarber im Mehrwegglas, 3,8 % Fett, Sorte "


@pytest.fixture(scope="module")
def shop():
    """Lines and products of a till whose prices change on Thursdays. A third have no card."""
    rng, weeks, size = np.random.default_rng(0), 30, 26
    products = pd.DataFrame({"product": 4000 + np.arange(2 * size)})
    products["category"] = np.repeat(["Tea", "Yogurt"], size)
    products["brand"] = np.tile(["Alma", "Borg"], size)
    products["description"] = [f"{LONG}{n}" for n in range(2 * size)]
    regular = np.tile(np.r_[2.0, 2.5, 3, 3.5, np.linspace(1, 5, size - 4)], (2, 1))
    price = regular * (1 - 0.25 * (rng.random((weeks, 2, size)) < 0.2))
    appeal = 1.2 * regular - 4.5 * (np.arange(size) >= 4)
    card, day = np.nonzero(rng.random((150, 7 * weeks)) < 0.12)
    trip, category = np.nonzero(rng.random((len(day), 2)) < 0.6)
    paid = price[day[trip] // 7, category]
    choice = (appeal[category] - 1.2 * paid + rng.gumbel(size=paid.shape)).argmax(axis=1)
    units = 1 + rng.poisson(0.4, len(trip))
    lines = pd.DataFrame({"trip": 90_000 + trip, "store": 1 + card[trip] % 3})
    lines["time"] = pd.Timestamp("2024-01-04") + pd.to_timedelta(day[trip], "D")
    lines["consumer"] = np.where(card[trip] % 3 == 0, "", [f"K{n:05}" for n in card[trip]])
    lines["product"], lines["quantity"] = 4000 + category * size + choice, units
    lines["spend"] = (paid[np.arange(len(trip)), choice] * units).round(2)
    back = lines.query("consumer != ''").iloc[::100].assign(trip=lambda t: t.trip + 50_000)
    back = back.assign(quantity=-back["quantity"], spend=-back["spend"])
    return pd.concat([lines, back]), products, price


NAMES = {
    "own": "TXN_NO Branch SaleDate LoyaltyCard SKU Qty LineTotal Group Make Item_Name",
    "german": "Bon Filiale Datum Kundenkarte ArtNr Menge Umsatz Warengruppe Marke Bezeichnung",
    "mute": "a b c d e f g category h i",
}
OURS = [
    "trip",
    "store",
    "time",
    "consumer",
    "product",
    "quantity",
    "spend",
    "category",
    "brand",
    "description",
]


def export(shop, folder, style, **options):
    names = dict(zip(OURS, NAMES[style].split(), strict=True))
    shop[0].rename(columns=names).to_csv(folder / "lines.csv", index=False, **options)
    shop[1].rename(columns=names).to_csv(folder / "range.csv", index=False, **options)
    return names


def written():
    return yaml.safe_load(Path("conf/experiment/shop.yaml").read_text(encoding="utf-8"))


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("style", NAMES)
def test_columns_are_known_by_their_names_or_their_values(shop, here, style):
    german = {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y"} if style == "german" else {}
    names = export(shop, here, style, **german)
    main(["init", "range.csv", "lines.csv"])
    data = written()["data"]
    assert (data["purchases"], data["attributes"]) == ("lines.csv", "range.csv")
    unnamed = ("brand", "trip", "store") if style == "mute" else ("brand",)
    assert data["columns"] == {role: names[role] for role in OURS if role not in unnamed}
    assert data["shelves"]["week_start"] == "thursday"
    assert data["rare"]["by"][-1] == "price"
    assert (written()["model"]["incidence"], written()["model"]["quantity"]) == (True, True)


def test_a_list_price_beside_a_discount_is_not_what_was_paid(shop, here):
    lines, products, price = shop
    listed = price.max(axis=0).ravel()[lines["product"] - 4000] * lines["quantity"]
    gross = lines.assign(spend=listed.round(2), discount=(listed - lines["spend"]).round(2))
    gross.merge(products[["product", "category"]]).to_csv("lines.csv", index=False)
    main(["init", "lines.csv"])
    columns = written()["data"]["columns"]
    net = dd.read_transactions(lines.merge(products[["product", "category"]]))
    assert dd.read_transactions("lines.csv", columns=columns).fingerprint == net.fingerprint


def test_a_column_of_regular_prices_is_found(shop, here):
    lines, products, price = shop
    lines = lines.assign(Normalpreis=price.max(axis=0).ravel()[lines["product"] - 4000].round(2))
    lines.merge(products[["product", "category"]]).to_csv("lines.csv", index=False)
    main(["init", "lines.csv"])
    columns = written()["data"]["columns"]
    assert (columns["spend"], columns["regular_price"]) == ("spend", "Normalpreis")


def test_monthly_files_a_price_list_and_trips_under_their_own_names(shop, here):
    lines, products, price = shop
    lines = lines.drop(columns=["spend", "store", "trip"])
    for month, own in lines.groupby(lines["time"].dt.month):
        own.to_csv(f"sales-{month}.csv", index=False)
    week, place = np.indices((len(price), len(products))).reshape(2, -1)
    listed = {
        "EAN": 4000 + place,
        "valid_from": pd.Timestamp("2024-01-04") + pd.to_timedelta(week, "W"),
    }
    shown = np.random.default_rng(1).integers(2, size=len(week))
    pd.DataFrame(listed | {"shelf_price": price.ravel(), "display": shown}).to_csv(
        "a.csv", index=False
    )
    lines[["consumer", "time"]].set_axis(["member", "visit_date"], axis=1).to_csv(
        "b.csv", index=False
    )
    products.to_csv("c.csv", index=False)
    main(["init", *map(str, sorted(Path().glob("*.csv")))])
    data = written()["data"]
    files = [data[kind] for kind in ("purchases", "prices", "trips", "attributes")]
    assert files == ["sales-*.csv", "a.csv", "b.csv", "c.csv"]
    assert (data["columns"]["product"], data["covariates"]) == ("product|EAN", ["display"])


def test_a_doubt_is_asked_on_a_terminal_and_named_elsewhere(shop, here, monkeypatch):
    shop[0].to_csv("lines.csv", index=False)
    shop[1].rename(columns={"category": "shelf"}).to_csv("range.csv", index=False)
    with pytest.raises(SystemExit, match=r"(?s)category=shelf.*category=brand") as stopped:
        main(["init", "lines.csv", "range.csv"])
    assert not Path("conf").exists()
    advice = shlex.split(str(stopped.value).splitlines()[1])
    main(["init", "lines.csv", "range.csv", *advice])
    assert written()["data"]["columns"]["category"] == "shelf"
    answers = iter(["y", "9", "2"])
    monkeypatch.setattr(init, "_is_terminal", lambda: True)
    monkeypatch.setattr("builtins.input", lambda _: next(answers))
    main(["init", "lines.csv", "range.csv"])
    assert written()["data"]["columns"]["category"] == "brand"


def test_nothing_is_overwritten_unasked(shop, here):
    export(shop, here, "own")
    Path("plan.csv").write_text("mine")
    main(["init", "lines.csv", "range.csv"])
    assert Path("plan.csv").read_text() == "mine"
    with pytest.raises(SystemExit, match=r"shop\.yaml exists.*--force"):
        main(["init", "lines.csv", "range.csv"])


def readme_commands():
    readme = (Path(__file__).parents[2] / "README.md").read_text(encoding="utf-8")
    lines = re.findall(r"^dyndemand (.+#.+)", readme.replace("RUN", "run"), re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


@pytest.fixture(scope="module")
def home(shop, tmp_path_factory, command):
    """After the README's three commands."""
    export(shop, home := tmp_path_factory.mktemp("shop"), "own")
    (home / "receipts.csv").symlink_to("lines.csv")
    (home / "products.csv").symlink_to("range.csv")
    for words in readme_commands()[:3]:
        done = command(home, *words)
        assert done.returncode == 0, done.stderr
        if folder := re.search(r"Results +(\S+)", done.stdout):
            (home / "run").symlink_to(home / folder[1])
    return home


def test_three_commands_give_the_true_lift_under_the_products_names(home):
    (plan,) = pd.read_csv(home / "plan.csv").itertuples()
    forecast = pd.read_csv(home / "march/forecast.csv", dtype={"product": str})
    own = forecast[forecast["product"] == str(plan.product)]
    assert set(own["description"]) == {plan.description}
    # All four main products have a share of about 0.235, and utility falls by 1.2 × the price.
    odds = np.exp(1.2 * 0.2 * [2, 2.5, 3, 3.5][(plan.product - 4000) % 26])
    lift = pd.read_csv(home / "march/promotion.csv")["lift_percent"].iloc[-1]
    assert lift == pytest.approx(100 * (odds / (1 + 0.235 * (odds - 1)) - 1), rel=0.3)


def test_the_readmes_decisions_need_only_the_costs(home, browser, monkeypatch):
    """But for the planner, which serves until it is stopped."""
    monkeypatch.chdir(home)
    costs = pd.read_csv("costs.csv", dtype={"product": str})
    price = costs["note"].str.removeprefix("regular price ").astype(float)
    costs.assign(cost=0.4 * price).to_csv("costs.csv", index=False)
    for words in (each for each in readme_commands()[3:] if each[0] != "planner"):
        main([*words, "--draws", "16"])
        (page,) = (home / words[-1]).glob("*.html")
        with browser.new_page(offline=True) as opened:
            opened.goto(page.as_uri())
            assert layout_faults(opened, 1440) == layout_faults(opened, 390) == []


@pytest.mark.parametrize("page", ["run/report.html", "march/forecast.html"])
@pytest.mark.parametrize("width", [1440, 390])
def test_the_pages_fit_a_laptop_and_a_phone(home, browser, page, width):
    with browser.new_page(offline=True) as opened:
        opened.goto((home / page).as_uri())
        assert layout_faults(opened, width) == []
        title = (
            r"(Tea and Yogurt|Yogurt and Tea), January 2024 to July 2024, 100 households|Forecast"
        )
        assert re.fullmatch(title, opened.title())


def test_the_price_list_that_was_built_is_the_tills(home, shop, monkeypatch):
    monkeypatch.chdir(home)
    main(["prices", "run", "--out", "built.csv"])
    built = pd.read_csv("built.csv", parse_dates=["time"]).query("imputed == 0")
    built = built[built["product"].str.isdecimal()]
    week = (built["time"] - pd.Timestamp("2024-01-04")).dt.days / 7
    true = shop[2].reshape(30, -1)[week.astype(int), built["product"].astype(int) - 4000]
    assert (week % 1 == 0).all()
    assert np.isclose(built["price"], true, atol=0.011).mean() > 0.98


def test_the_next_purchase_is_at_regular_prices_by_default(home, shop):
    fit = dd.load(home / "run")
    regular = fit.price_list(regular=True)
    main_ones = regular.query("product in ['4000', '4001', '4002', '4003']")
    np.testing.assert_allclose(main_ones["price"], [2, 2.5, 3, 3.5], atol=0.011)
    pd.testing.assert_frame_equal(fit.predict_next(), fit.predict_next(regular))


def test_new_lines_fall_into_the_fits_pools_and_a_plan_names_the_pool(home, shop):
    fit = dd.load(home / "run")
    new = dd.read_transactions(shop[0], attributes=shop[1], shelves={"week_start": "thursday"})
    predicted = fit.predict(new)
    assert set(predicted["product"].astype(str)) <= set(fit.panel.catalog.products)
    member = fit.panel.members.iloc[0]
    with pytest.raises(dd.InputError, match=re.escape(f"part of '{member['pool']}'")):
        fit.forecast(pd.DataFrame([member[["category", "product"]]]).assign(price_factor=0.8))
