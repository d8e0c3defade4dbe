"""The report, read as a user reads it: in Chromium, with nothing but the file."""

import re
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

import numpy as np
import pandas as pd
import pytest
from browsing import layout_faults
from playwright.sync_api import expect
from reference import as_tables
from scipy import stats

import dyndemand as dd
from dyndemand.inference.base import Estimate
from dyndemand.posterior.calibration import calibration
from dyndemand.report.plain_words import plain_words
from dyndemand.report.sections import base, consumers, elasticities

MARKUP = "<b>A&B</b>"
SCRIPT = "\"'></script><img src=x onerror=alert(1)>{{ 1 + 1 }}"
LONG = "BIO-HEUMILCH-FRUCHTJOGHURT_ERDBEERE/RHABARBER_3,8%_FETT_IM_MEHRWEGGLAS " * 2 + "500 G"


@pytest.fixture(scope="module")
def opened(browser, tmp_path_factory):
    """Write a fit's report and open it. Any message in the console or request fails the test."""

    @contextmanager
    def open_report(fit, **options):
        path, complaints = tmp_path_factory.mktemp("report") / "report.html", []
        dd.write_report(fit, path, **options)
        with browser.new_page(offline=True) as page:
            for event in ("console", "pageerror"):
                page.on(event, lambda message: complaints.append(message))
            page.on("request", lambda sent: sent.url == path.as_uri() or complaints.append(sent))
            page.goto(path.as_uri())
            assert not re.search(r"\b(nan|inf|None)\b", page.locator("main").inner_html())
            assert complaints == []
            yield page
        assert complaints == []

    return open_report


@pytest.fixture(scope="module")
def store():
    """14 categories: one of 120 products, one of a single product, and names full of markup."""
    simulated = dd.simulate(consumers=60, categories=13, products=[4] * 12 + [120], trips=10)
    purchases, prices = (
        table.assign(category=table["category"].astype(str).replace({"1": MARKUP, "2": SCRIPT}))
        for table in as_tables(simulated)
    )
    alone = {"category": "alone", "product": 1, "time": 1}
    purchases = pd.concat([purchases, pd.DataFrame([alone | {"consumer": 1}])])
    prices = pd.concat([prices, pd.DataFrame([alone | {"price": 1.0}])])
    prices.loc[(prices["category"] == MARKUP) & (prices["product"] == 3), "price"] = 2.0
    names = pd.DataFrame({"product": [1, 2, 4], "description": [MARKUP, SCRIPT, LONG]})
    panel = dd.read_transactions(purchases, prices, attributes=names)
    panel = replace(panel, notes=(*panel.notes, f"Dropped {MARKUP}: 3."))
    return dd.fit(panel, dd.MixedLogit(), dd.SVI(draws=40))


@pytest.fixture(scope="module")
def page(opened, store):
    with opened(store, title=MARKUP + SCRIPT) as page:
        yield page


def numbers(locator):
    texts = locator.all_text_contents()
    return [float(text.replace("−", "-").replace(",", "")) for text in texts]


def category(page, section, name):
    heading = page.locator("summary").get_by_text(name, exact=True)
    return page.locator(f"#{section} details").filter(has=heading)


def test_users_text_stays_text(page):
    assert page.title() == page.locator("h1").inner_text() == MARKUP + SCRIPT
    assert page.locator("img").count() == page.locator("b", has_text="A&B").count() == 0
    expect(page.locator("#data")).to_contain_text(f"Dropped {MARKUP}: 3.")
    expect(page.locator("#summary")).to_contain_text(f"({MARKUP}/3)")
    for section in ("elasticities", "substitution"):
        page.locator(f"#{section} .categories > button").click()
        details = category(page, section, MARKUP)
        details.evaluate("details => details.open = true")
        for name in (MARKUP, SCRIPT):
            expect(details.locator("table").get_by_text(name, exact=True)).to_be_visible()


def test_it_opens_with_the_warnings_and_shows_the_fits_own_numbers(page, store):
    meanings = [plain_words(each).meaning for each in store.warnings()]
    assert page.locator("#summary .meaning").all_text_contents() == meanings
    assert page.locator("#summary .analyst p").all_text_contents() == store.warnings()
    metrics = store.metrics()
    assert numbers(
        page.locator("#scores tr", has_text="Log loss").locator("td + td:not(.text)")
    ) == [
        round(metrics["log_loss"], 3),
        round(metrics["baseline_log_loss"], 3),
    ]
    expected = store.elasticities().query("category == @MARKUP and kind == 'market'")
    rows = category(page, "elasticities", MARKUP).locator("tbody tr")
    for name, row in zip((MARKUP, SCRIPT, "3", LONG), expected.itertuples(), strict=True):
        cells = rows.filter(has=page.get_by_text(name, exact=True)).locator("td")
        _, _, _, mean, interval, _, deal, _, _ = cells.all_text_contents()
        shown = f"{mean}: {interval}".replace("−", "-")
        assert shown == f"{row.mean:z.2f}: {row.lower:z.2f} to {row.upper:z.2f}"
        reason = cells.locator(".trust").first.get_attribute("title")
        assert ("never moved" in reason) == (name == "3")
        assert deal == "no deals" or name != "3"


@pytest.mark.parametrize("width", [1440, 390])
def test_no_text_is_clipped_or_overflows(opened, store, width):
    with opened(store) as page:
        assert layout_faults(page, width) == []
        assert page.locator("tr[data-product] b").first.bounding_box()["y"] < 1500


def test_a_chosen_product_shows_its_past_its_curve_and_its_rivals(page, store):
    page.reload()
    row = page.locator("tr[data-product]").first
    ids = store.panel.catalog.frame().iloc[int(row.get_attribute("data-product"))]
    row.click()
    expect(page.locator(".chosen svg")).to_have_count(3)
    rivals = store.diversion(ids["category"]).query("product == @ids['product']")["mean"]
    shown = [int(text[:-1]) for text in page.locator(".rivals dd").all_text_contents()]
    np.testing.assert_allclose(shown, 100 * rivals.nlargest(len(shown)), atol=0.56)
    page.reload()


def test_a_heat_map_shows_where_the_rows_buyers_go(page, store):
    expected = store.diversion("13").set_index(["product", "diverted_to"])["mean"]
    rows = category(page, "substitution", "13").locator("tbody tr")
    ids = {MARKUP: 1, SCRIPT: 2, LONG: 4}
    products = [ids.get(name) or int(name) for name in rows.locator(".name").all_text_contents()]
    assert len(products) == 15
    cells = np.reshape(numbers(rows.locator("td", has_text=re.compile(r"\d"))), (15, 15))
    for product, shown in zip(products, cells, strict=True):
        rivals = expected[product][[other for other in products if other != product]]
        np.testing.assert_allclose(shown, 100 * np.r_[rivals, 1 - rivals.sum()], atol=0.51)


def test_consumers_are_summarised_by_category(page, store):
    details = category(page, "consumers", "5")
    own = store.consumers("5").groupby("measure")["mean"].quantile([0.1, 0.5, 0.9])
    expected = [*own["price_sensitivity"], *np.exp(own["inertia"])]
    np.testing.assert_allclose(numbers(details.locator("td + td")), expected, rtol=0.005)
    cost = numbers(details.locator("summary span:last-child"))
    np.testing.assert_allclose(cost, store.switching_costs("5")["mean"], atol=0.0051)


def test_categories_fold_and_can_be_searched(page):
    page.reload()
    section = page.locator("#elasticities")
    visible = section.locator("details:visible")
    expect(visible).to_have_count(10)
    section.get_by_role("button", name="Show all 13 categories").click()
    expect(visible).to_have_count(13)
    section.locator("input").fill("117")  # a product of the largest category alone
    expect(visible).to_have_count(1)
    expect(visible.locator(".found")).to_be_visible()
    section.locator("input").fill("caviar")
    expect(section.get_by_role("status")).to_be_visible()
    page.reload()


def test_a_view_stays_under_its_own_product_when_a_search_is_cleared(page):
    page.reload()
    section = page.locator("#elasticities")
    name = category(page, "elasticities", "13").locator(".folded .name").last.text_content()
    section.locator("input").fill(f"13 {name}")
    section.get_by_role("button", name=name, exact=True).first.click()
    above = """view => {
      let row = view.previousElementSibling;
      while (!row.checkVisibility()) row = row.previousElementSibling;
      return row.cells[0].textContent;
    }"""
    section.locator("input").fill("")
    assert section.locator(".chosen").evaluate(above) == name
    section.locator("input").fill("13 mehrwegglas")
    expect(section.locator(".chosen")).to_be_hidden()
    page.reload()


@pytest.mark.parametrize("source", ["src = URL.createObjectURL(blob)", "srcdoc = html"])
def test_links_reach_their_sections_inside_a_sandboxed_frame(browser, page, source):
    """MLflow shows an artifact in the first way."""
    show = f"""html => {{
      const blob = new Blob([html], {{ type: "text/html" }});
      document.querySelector("iframe").{source};
    }}"""
    with browser.new_page(offline=True) as outer:
        outer.set_content('<iframe sandbox="allow-scripts" width="1200" height="600"></iframe>')
        outer.evaluate(show, Path(url2pathname(urlsplit(page.url).path)).read_text("utf-8"))
        frame = outer.frame_locator("iframe")
        frame.get_by_role("link", name="Checks", exact=True).click()
        expect(frame.locator("#checks h2")).to_be_in_viewport()


def test_what_is_left_out_of_a_large_catalog_is_said(opened, store, monkeypatch):
    monkeypatch.setattr(elasticities, "_MOST_ROWS", 13 * 20)
    monkeypatch.setattr(base, "_MOST_PRODUCTS", 100)
    monkeypatch.setattr(base, "_MOST_PAIRS", 2 * 4 * 4)
    monkeypatch.setattr(consumers, "_MOST_RUNS", 100)
    with opened(store) as page:
        largest = category(page, "elasticities", "13")
        expect(largest.locator("tbody tr")).to_have_count(20)
        expect(largest).to_contain_text("has all 120 products")
        expect(page.locator("#substitution details")).to_have_count(2)
        expect(page.locator("#substitution")).to_contain_text("leaves out 11 categories")
        expect(page.locator("#consumers details")).to_have_count(5)
        expect(page.locator("#consumers")).to_contain_text("its 5 best-selling categories")


@pytest.fixture(scope="module")
def unfinished():
    panel = dd.simulate(consumers=40, categories=1, products=3, trips=8, split="none")
    return dd.fit(panel, dd.StaticFactor(2), dd.SVI(max_steps=20, draws=40))


def test_the_papers_model_on_one_category_with_nothing_held_out(opened, unfinished):
    with opened(unfinished) as page:
        verdict = page.locator("#summary .verdict").text_content()
        for words in ("did not converge", "no usable", "No purchases were held"):
            assert words in verdict
        assert page.locator("#calibration").count() == 0


def test_nuts_has_diagnostics_in_place_of_a_trace(opened, unfinished):
    """Compiling the sampler would double this file's time, so a fit is given its diagnostics."""
    chains = {"r_hat": 1.234, "ess_bulk": 56.0, "ess_tail": 78.0, "divergences": 9}
    fitted = unfinished._estimate
    estimate = Estimate(fitted.posterior, {**fitted.diagnostics, **chains})
    with opened(dd.Fit(unfinished.panel, unfinished.model, dd.NUTS(draws=40), 0, estimate)) as page:
        assert page.locator("#convergence svg").count() == 0
        expect(page.locator("#convergence dd")).to_contain_text(["1.234", "56", "9"])


def test_a_path_that_cannot_be_written_is_named(unfinished, tmp_path):
    with pytest.raises(dd.InputError, match="Cannot write the report to"):
        dd.write_report(unfinished, tmp_path)


def test_calibration_covers_true_probabilities_and_exposes_false_ones():
    rng = np.random.default_rng(0)
    truth = np.append(rng.random(100_000), [0, 1])
    offers = pd.DataFrame({"probability": truth, "chosen": rng.random(len(truth)) < truth})
    bins = calibration([(offers["probability"], offers["chosen"])])
    assert bins["offers"].sum() == len(offers)
    assert bins["predicted"].between(bins["low"], bins["high"]).all()
    covered = bins["predicted"].between(bins["lower"], bins["upper"])
    assert covered.sum() >= stats.binom.ppf(0.001, len(bins), 0.95)
    wilson = stats.binomtest(int(offers["chosen"][truth >= 0.9].sum()), int((truth >= 0.9).sum()))
    interval = wilson.proportion_ci(method="wilson")
    assert tuple(bins.iloc[-1][["lower", "upper"]]) == pytest.approx(interval, abs=1e-4)

    timid = calibration([(truth / 2, offers["chosen"])]).query("offers > 1")
    assert (timid["lower"] > timid["predicted"]).all()
