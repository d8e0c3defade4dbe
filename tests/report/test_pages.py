"""The pages of a chain with long names, read in Chromium as a grocer reads them."""

import re
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from browsing import layout_faults
from playwright.sync_api import expect
from store_world import PRODUCTS, StoreWorld

import dyndemand as dd
from dyndemand.cli.forecast import write_forecast
from dyndemand.cli.optimize import write_optimum
from dyndemand.report.formats import chance
from dyndemand.report.sections.products.view import ProductViews, view_script, view_style

WORLD = StoreWorld()
CODES = dict(zip("abcdef", range(5569230, 5569236), strict=True))
NAMES = [
    f"<i>{kind}</i> BIO-SCHWARZTEE_ERSTE_PFLÜCKUNG/DARJEELING_FTGFOP1, LOSE IM NACHFÜLLBEUTEL"
    for kind in ("Premium", "Economy", "Smoked", "Green", "White", "Herbal")
]
PROMOTIONS_WORDS = r"(?i)\blift\b|promot|funding|growth|\bdeal\b"


@pytest.fixture(scope="module")
def fit():
    attributes = PRODUCTS.assign(product=list(CODES.values()), description=NAMES)
    sales = WORLD.sales().assign(product=lambda table: table["product"].map(CODES))
    return dd.fit(dd.read_sales(sales, covariates=["display"], attributes=attributes))


@pytest.fixture(scope="module")
def opened(browser):
    @contextmanager
    def open_page(path):
        with browser.new_page(offline=True) as page:
            errors = []
            page.on("pageerror", lambda error: errors.append(error))
            page.goto(path.as_uri())
            assert not re.search(r"\b(nan|inf|None|NaT)\b", page.locator("main").text_content())
            assert page.locator("main i", has_text="Premium").count() == 0
            yield page
            assert layout_faults(page, 1440) == layout_faults(page, 390) == errors == []

    return open_page


def figures(locator):
    return [float(re.sub("[,+%]", "", t).replace("−", "-")) for t in locator.all_text_contents()]


def column(table, number):
    return figures(table.locator(f"tbody td:nth-child({number})"))


def test_a_forecast_lists_every_deal_and_answers_for_the_whole_category(fit, opened, tmp_path):
    start = WORLD.start + pd.to_timedelta(np.arange(48) // 3, "W")
    plan = pd.DataFrame({"product": np.resize(list(CODES.values()), 48), "start": start})
    plan = plan.assign(end=start + pd.Timedelta(days=6), price_factor=0.85, display=1)
    printed = write_forecast(fit, plan, tmp_path, periods=22)
    weeks, deals = (pd.read_csv(tmp_path / f"{n}.csv") for n in ("forecast", "deal_effects"))
    gain = weeks["units_change"].sum()
    with opened(tmp_path / "forecast.html") as page:
        lead = page.locator(".lead").inner_text()
        assert lead == printed.splitlines()[0]
        assert f"by {gain:,.0f} ({gain / weeks['units_before'].sum():.1%}) over 22 weeks" in lead
        rows = page.locator("#deals table")
        assert column(rows, 7) == pytest.approx(deals["margin_change"].tolist(), rel=0.006)
        expect(rows.locator("td.text").first).to_have_text("15% off, display 1")
        by_week = weeks.groupby("time")["margin_change"].sum().tolist()
        assert column(page.locator("#periods table"), 7) == pytest.approx(by_week, 0.006, 0.006)


def test_a_product_that_gains_at_its_rivals_cost_shows_the_loss(fit, opened, tmp_path):
    deal = {"product": [CODES["a"]], "price_factor": 0.85, "display": 1}
    plan = pd.DataFrame(deal).assign(end=WORLD.start + pd.Timedelta(days=6))
    write_forecast(fit, plan, tmp_path)
    total = pd.read_csv(tmp_path / "promotion.csv")["margin_change"].iloc[-1]
    with opened(tmp_path / "forecast.html") as page:
        own, net = figures(page.locator("#paths tbody tr").first.locator("td:nth-child(n+8)"))
        assert own > 0 > net == pytest.approx(total, rel=0.006)


@pytest.mark.parametrize("lasts", [True, False])
def test_a_price_rise_is_told_as_one(fit, opened, tmp_path, lasts):
    plan = pd.DataFrame({"product": [CODES["a"]], "price_factor": 1.05})
    if not lasts:
        plan["end"] = WORLD.start + pd.Timedelta(days=13)
    printed = write_forecast(fit, plan, tmp_path).partition("Warning")[0]
    assert printed.startswith("A price rise of 5% for")
    assert not re.search(PROMOTIONS_WORDS, printed.partition("Wrote")[0])
    with opened(tmp_path / "forecast.html") as page:
        answer = page.locator(".lead, .findings, section").all_text_contents()
        assert not re.search(PROMOTIONS_WORDS, " ".join(answer))
        lost, *parts = figures(page.locator("#sources td b"))
        assert lost > 0
        assert sum(parts) == pytest.approx(lost, rel=0.01)


def test_rises_and_cuts_together_are_not_split_into_shares(fit, opened, tmp_path):
    plan = pd.DataFrame({"product": [CODES["a"], CODES["c"]], "price_factor": [1.05, 0.95]})
    assert "gains and losses set against each other" in write_forecast(fit, plan, tmp_path)
    with opened(tmp_path / "forecast.html") as page:
        expect(page.locator("#sources")).to_have_count(0)


def test_no_number_of_draws_shows_a_certainty():
    # Under a chance of 23%, twelve draws all miss less than one time in twenty. Not so under 22%.
    assert (1 - 0.23) ** 12 < 0.05 < (1 - 0.22) ** 12
    assert (chance(0, 12), chance(1, 12), chance(0.25, 12)) == ("under 23%", "over 77%", "25%")
    assert (chance(0.001, 1000), chance(0.999, 1000)) == ("under 1%", "over 99%")


def test_optimal_prices_name_their_period_and_put_best_sellers_first(fit, opened, tmp_path):
    options = {"horizon": "long_run", "owner": None, "min_volume": None, "draws": 12}
    printed = write_optimum(fit, None, tmp_path, **options)
    assert "Chance of a loss: under 23%" in printed
    assert "only 12 posterior draws" in printed
    sold = WORLD.sales().groupby("product")["units"].sum()
    with opened(tmp_path / "optimal_prices.html") as page:
        expect(page.locator(".lead")).to_contain_text(f"over {WORLD.weeks} weeks")
        expect(page.locator(".findings")).to_contain_text("under 23%")
        names = page.locator("td.name").all_text_contents()
        assert names == [NAMES[place] for place in np.argsort(-sold.to_numpy())]


@pytest.fixture(scope="module")
def report(fit, tmp_path_factory):
    dd.write_report(fit, path := tmp_path_factory.mktemp("report") / "report.html")
    return path


@pytest.mark.parametrize("words", ["5569230", "tea premium", "PREMIUM Tea"])
def test_search_finds_a_code_and_a_name_beside_its_category(browser, report, words):
    with browser.new_page(offline=True) as page:
        page.goto(report.as_uri())
        for section in ("elasticities", "substitution"):
            page.locator(f"#{section} input").fill(words)
            expect(page.locator(f"#{section} .found")).to_have_text([NAMES[0]])
        expect(page.locator("tr[data-product]:visible")).to_have_count(1)


def test_a_typical_deal_is_shown_alone_and_with_the_displays_that_it_had(opened, report):
    """Half of the world's deals had a display."""
    shelves = WORLD._shelves
    depth = 1 - shelves["price"] / shelves["regular"]
    regular = shelves["regular"][-1:]
    usual = WORLD.expected(regular, regular).sum(axis=(0, 1, 2))
    with opened(report) as page:
        gaps = []
        for place, name in enumerate(NAMES):
            cells = page.locator("tr[data-product]", has_text=name).locator("td b")
            _, alone, supported = 1 + np.array(figures(cells)) / 100
            own, cuts = np.eye(6)[place], depth[..., place][depth[..., place] > 0.05]
            alike = np.abs(depth[..., place] - np.median(cuts)) <= 0.05
            shown = shelves["display"][..., place][alike].mean()
            price = regular * (1 - np.median(cuts) * own)
            true = [WORLD.expected(price, regular, own * d).sum((0, 1, 2)) for d in (0, shown)]
            gaps.append(
                np.log([alone, supported]) - np.log([t[place] / usual[place] for t in true])
            )
            assert supported >= alone
        assert np.abs(np.mean(gaps, axis=0)).max() < 0.08  # a display adds about twice that
        expect(page.locator("tr[data-product] td:last-child .good")).to_have_count(6)


def test_one_products_view_can_be_drawn_on_another_page(fit, browser):
    views = ProductViews.of(fit)
    with browser.new_page(offline=True) as page:
        page.set_content(
            f"<style>{view_style()}</style><div></div><script>{view_script()}</script>"
        )
        draw = "view => drawProduct(document.querySelector('div'), view)"
        page.evaluate(draw, views.view("tea", "5569231"))
        expect(page.locator("svg")).to_have_count(3)
        expect(page.locator(".rivals")).to_contain_text(NAMES[0])  # the other one of its brand
        expect(page.locator("p").first).to_contain_text(re.compile(r"10% higher.* −\d+% to −\d+%"))
    with pytest.raises(dd.InputError, match="no view of tea/7"):
        views.view("tea", 7)
