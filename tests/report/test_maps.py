"""The report's maps of products, in Chromium."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from browsing import layout_faults
from markets import known_fit
from scipy.spatial.distance import pdist

import dyndemand as dd
from dyndemand.report import page as report
from dyndemand.report.sections import maps
from dyndemand.report.sections.base import Subject

MARKUP = "<img src=x onerror=alert(1)> and a long name"
# Four brands, whose three sizes lie almost on top of each other.
POINTS = (
    np.repeat([[2, 0], [-1, 1], [-1, -1], [0, 0.3]], 3, axis=0)
    + np.tile([0, 0.02, 0.04], 4)[:, None]
)
THETA = np.tile([[1, 1], [1, -1], [-1, 1], [-1, -1]], (10, 1))


@pytest.fixture(scope="module")
def panel():
    simulated = dd.simulate(consumers=40, categories=3, products=[12, 12, 2], split="none")
    names = pd.DataFrame({"category": [2], "product": [1], "description": [MARKUP]})
    return dd.read_transactions(**dd.to_tables(simulated), attributes=names, split="none")


def fit_of(panel, size):
    gamma = size * np.vstack([POINTS, POINTS, POINTS[:2]])
    return known_fit(
        panel, dd.StaticFactor(2, anchor=False), theta=THETA, gamma=gamma, **{"lambda": 0}
    )


@pytest.fixture(scope="module")
def page(panel, browser, tmp_path_factory):
    path = tmp_path_factory.mktemp("maps") / "report.html"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(report, "SECTIONS", (maps,))
        dd.write_report(fit_of(panel, 1), path)
    with browser.new_page(offline=True) as page:
        page.goto(path.as_uri())
        yield page


def test_distances_by_the_ruler_are_the_true_ones(page):
    drawing = page.locator("#maps svg[aria-label$='of 1']")
    dots = {
        int(dot.text_content()): [float(dot.get_attribute(axis)) for axis in ("cx", "cy")]
        for dot in drawing.locator("circle").all()
    }
    length = float(drawing.locator(".ruler").get_attribute("d").split("h")[1].split("v")[0])
    worth = float(drawing.locator("text").last.text_content().split()[0])
    found = pdist([dots[product] for product in range(1, 13)]) * worth / length
    np.testing.assert_allclose(found, pdist(POINTS), atol=0.005)


@pytest.mark.parametrize("width", [1440, 390])
def test_labels_can_be_read_and_stay_text(page, width):
    assert layout_faults(page, width) == []
    assert page.locator("img").count() == 0
    assert page.locator("#maps td .name").get_by_text(MARKUP).count() == 1
    assert page.locator("#maps svg").count() == 2
    assert "Left out: 1 category" in page.locator("#maps").inner_text()
    for drawing in page.locator("#maps svg").all():
        boxes = drawing.locator(".label").evaluate_all(
            "all => all.map((each) => each.getBBox()).map((b) => [b.x, b.y, b.width, b.height])"
        )
        for a, b in combinations(np.array(boxes), 2):
            assert (np.minimum(a[:2] + a[2:], b[:2] + b[2:]) - np.maximum(a[:2], b[:2])).min() < 2


def test_there_is_no_map_of_noise_and_none_without_factors(panel):
    assert maps.section(Subject(fit_of(panel, 0.001))).content["categories"] == []
    assert maps.section(Subject(known_fit(panel, dd.MixedLogit()))) is None
