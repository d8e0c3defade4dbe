"""The planner in Chromium, as a category manager uses it: by mouse and by keyboard."""

import re
import signal
import subprocess
import sys
import threading
from contextlib import ExitStack
from urllib.parse import urlsplit

import pandas as pd
import pytest
from browsing import FAULTS
from planner_shop import (
    COSTS,
    LATER_WEEKS,
    LONG,
    MARKUP,
    day,
    deal,
    fitted,
    forecast_by,
    office_of,
    serving,
)
from playwright.sync_api import expect

import dyndemand as dd
from dyndemand.planner.rows import parsed_rows

pytestmark = pytest.mark.slow
WIDTHS = 1440, 390
PATIENCE = 60_000  # milliseconds


class Mouse:
    def __init__(self, page):
        self.page = page

    def press(self, control):
        control.click()

    def type(self, control, text):
        control.fill(text)

    def choose(self, control, label):
        control.select_option(label=label)

    def open_week(self, product, week):
        self.page.mouse.click(*self._centre(product, week))

    def move(self, product, week, to_product, to_week):
        self._drag(self._centre(product, week), lambda: self._centre(to_product, to_week))

    def lengthen(self, product, week):
        (x, y), width = self._centre(product, week), self._box(product, week)["width"]
        self._drag((x + width / 2 - 3, y), lambda: self._centre(product, week + 1))

    def undo(self):
        self.press(button(self.page, "Undo"))

    def _drag(self, start, end):
        self.page.mouse.move(*start)
        self.page.mouse.down()
        self.page.mouse.move(*end(), steps=3)
        self.page.mouse.up()

    def _box(self, product, week):
        cell(self.page, product, week).evaluate("cell => cell.scrollIntoView({block: 'center'})")
        return cell(self.page, product, week).bounding_box()

    def _centre(self, product, week):
        box = self._box(product, week)
        return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


class Keyboard:
    """It reaches every control with the Tab key, and every week with the arrows."""

    def __init__(self, page):
        self.page, self.keys = page, page.keyboard

    def press(self, control):
        self._tab_to(control)
        if control.get_attribute("type") == "radio":
            self.keys.press("ArrowRight")
        else:
            self.keys.press("Space" if control.get_attribute("type") == "checkbox" else "Enter")

    def type(self, control, text):
        self._tab_to(control)
        self.keys.press("Control+a")
        self.keys.insert_text(text)

    def choose(self, control, label):
        self._tab_to(control)
        self.keys.type(label)

    def open_week(self, product, week):
        self._go_to(product, week)
        self.keys.press("Enter")

    def move(self, product, week, to_product, to_week):
        self._go_to(product, week)
        self._arrows(to_product, to_week, "Shift+")

    def lengthen(self, product, week):
        self._go_to(product, week)
        self.keys.press("+")

    def undo(self):
        self.keys.press("Control+z")

    def _tab_to(self, control):
        """In a group of radio buttons, Tab stops at the one that is chosen."""
        expect(control).to_be_visible()
        element = control.element_handle()
        way = """wanted => {
          const now = document.activeElement;
          if (wanted === now || (wanted.name && wanted.name === now.name)) return null;
          return now.compareDocumentPosition(wanted) & 4 ? "Tab" : "Shift+Tab";
        }"""
        for _ in range(80):
            if (key := element.evaluate(way)) is None:
                return
            self.keys.press(key)
        pytest.fail(f"The Tab key does not reach {control}.")

    def _go_to(self, product, week):
        self._tab_to(self.page.locator("#grid [tabindex='0']"))
        self._arrows(product, week)

    def _arrows(self, product, week, held=""):
        place = """cell => [
          +cell.closest("[data-line]").dataset.line, [...cell.parentNode.children].indexOf(cell)
        ]"""
        now = self.page.locator(":focus").evaluate(place)
        wanted = cell(self.page, product, week).evaluate(place)
        for here, there, keys in zip(now, wanted, [("Up", "Down"), ("Left", "Right")], strict=True):
            for _ in range(abs(there - here)):
                self.keys.press(f"{held}Arrow{keys[there > here]}")


@pytest.fixture
def visit(browser):
    """Opens a link as a person of their own. No page may raise an error or ask another host."""
    faults = []
    expect.set_options(timeout=PATIENCE)
    with ExitStack() as stack:

        def open_page(link, width=1440):
            size = {"width": width, "height": 900}
            page = stack.enter_context(browser.new_context(viewport=size)).new_page()
            page.set_default_timeout(PATIENCE)
            page.on("pageerror", lambda error: faults.append(error))
            page.on("dialog", lambda box: (faults.append(box.message), box.dismiss()))
            page.on("console", lambda m: "Content Security" in m.text and faults.append(m.text))
            page.on("request", lambda r: "//127.0.0.1:" in r.url or faults.append(r.url))
            page.goto(link)
            settle(page)
            return page

        yield open_page
    expect.set_options(timeout=None)
    assert faults == []


def settle(page):
    expect(page.locator("dialog")).to_have_count(0)
    expect(page.locator("#rows")).to_have_attribute("aria-busy", "false")


def button(scope, name):
    return scope.get_by_role("button", name=name, exact=True)


def tab(page, name):
    return page.get_by_role("link", name=name, exact=True)


def cell(page, product, week):
    line = page.locator("[data-line]").filter(has=page.get_by_text(product, exact=True))
    return line.get_by_role("gridcell").nth(week)


def add_deal(hand, product, week, percent):
    hand.open_week(product, week)
    hand.type(hand.page.get_by_label("Discount, %"), str(percent))
    hand.press(button(hand.page, "Add"))
    settle(hand.page)


def save_as(hand, name):
    hand.press(button(hand.page, "Save as"))
    hand.type(hand.page.get_by_label("Name"), name)
    hand.press(button(hand.page.get_by_role("dialog"), "Save"))
    settle(hand.page)


def assert_shows(element, *values):
    """Its numbers are these, to the digits that it shows."""
    shown = re.findall(r"-?[\d.]+", element.inner_text().replace("−", "-").replace(",", ""))
    assert len(shown) == len(values)
    for text, value in zip(shown, values, strict=True):
        assert float(text) == round(value, len(text.partition(".")[2]))


def estimate(row, measure):
    return (row[f"{measure}_change{end}"] for end in ("", "_lower", "_upper"))


def assert_fits(page):
    """What is cut short or scrolls on purpose is taken out first."""
    cut_short = "#scope, .label .name, option"
    faults = page.evaluate(FAULTS)
    assert set(faults) <= {text.strip() for text in page.locator(cut_short).all_text_contents()}


@pytest.mark.parametrize("width", WIDTHS)
@pytest.mark.parametrize("means", [Mouse, Keyboard])
def test_a_plan_is_built_suggested_saved_and_compared(visit, run, costs, tmp_path, means, width):
    plans = tmp_path / "plans"
    with serving(office_of(run, plans, costs)) as link:
        page = visit(link, width)
        hand, box = means(page), page.get_by_role("dialog")
        add_deal(hand, "Assam", 1, 25)
        hand.move("Assam", 1, "Ceylon", 3)
        hand.lengthen("Ceylon", 3)
        add_deal(hand, "Java", 0, 10)
        hand.open_week("Java", 0)
        hand.type(box.get_by_label("Discount, %"), "15")
        hand.press(box.get_by_role("checkbox", name="Display"))
        assert_fits(page)
        hand.press(button(box, "Change"))
        hand.open_week("Sencha", 5)
        hand.press(box.get_by_role("radio", name="Regular price"))
        hand.press(button(box, "Add"))
        hand.open_week("Java", 0)
        hand.press(button(box, "Remove"))
        expect(page.locator("#rows tbody tr")).to_have_count(2)
        settle(page)
        hand.undo()
        save_as(hand, "By hand")
        by_hand = pd.read_csv(plans / "By hand.csv", dtype={"product": "str"})
        assert by_hand[["product", "start", "end", "price_factor"]].fillna("").values.tolist() == [
            ["b", day(3), day(5, -1), 0.75],
            ["000", day(0), day(1, -1), 0.85],
            ["f", day(5), "", 1.05],
        ]
        assert by_hand["display"].notna().tolist() == [False, True, False]

        hand.press(button(page, "Suggest"))
        hand.press(box.get_by_label("20%"))
        hand.press(box.get_by_label("2 weeks"))
        hand.type(box.get_by_label("Most deals for a product"), "1")
        hand.type(box.get_by_label("Suppliers pay"), "90")
        assert_fits(page)
        hand.press(button(box, "Suggest"))
        expect(box).to_contain_text("later weeks may lose more")  # as the fit is of weekly sales
        hand.press(button(box, "Close"))
        settle(page)
        save_as(hand, "Suggested")
        suggested = pd.read_csv(plans / "Suggested.csv", dtype={"product": "str"})
        pd.testing.assert_frame_equal(suggested[by_hand.columns][:3], by_hand)
        assert set(suggested["price_factor"][3:]) == {0.8}
        add_deal(hand, "Ceylon", 12, 5)  # which is not saved

    with serving(office_of(run, plans, costs)) as link:  # on another port
        page.goto(link)
        settle(page)
        expect(page.locator("#plan-state")).to_have_text("Not saved")
        expect(page.locator("#rows tbody tr")).to_have_count(len(suggested) + 1)
        assert_fits(page)
        hand.press(button(page, "Export"))
        command = box.locator("code").inner_text()
        with page.expect_download() as download:
            hand.press(button(box, "Download for Excel"))
        download.value.save_as(file := tmp_path / download.value.suggested_filename)
        total, deals = forecast_by(command, file)
        last = deals.sort_values("start", kind="stable").iloc[-1]
        for measure in ("units", "revenue", "margin"):
            tile = page.locator(f"#totals [data-measure={measure}]")
            assert_shows(tile.locator("p"), *estimate(total, measure))
            assert_shows(tile.locator("dl"), total[f"{measure}_before"], total[f"{measure}_after"])
            row = page.locator(f"#rows [data-measure={measure}]").last
            assert_shows(row, *estimate(last, measure))

        hand.press(tab(page, "Plans"))
        expect(page.locator("#comparison")).to_have_attribute("aria-busy", "false")
        hand.choose(page.get_by_label("First plan"), "By hand")
        hand.choose(page.get_by_label("Second plan"), "Suggested")
        expect(page.locator("#comparison thead").first).to_contain_text("By handSuggested")
        planner = dd.load(run).planner(costs=costs, periods=21)
        both = planner.compare([plans / "By hand.csv", plans / "Suggested.csv"])
        margins = page.locator("#comparison [data-measure=margin] .change")
        for place, value in enumerate([*both["margin_change"], both["margin_change"].diff()[1]]):
            assert_shows(margins.nth(place), value)
        assert_fits(page)
        hand.press(button(page, "Open By hand"))
        hand.press(button(box, "Leave without saving"))
        expect(page.locator("#plan-name")).to_have_text("By hand")


def test_two_people_do_not_overwrite_each_other_in_silence(visit, run, costs, tmp_path):
    with serving(office_of(run, tmp_path, costs)) as link:
        first, second = Mouse(visit(link)), Mouse(visit(link))
        add_deal(first, "Assam", 1, 20)
        save_as(first, "Ours")
        tab(second.page, "Plans").click()
        button(second.page, "Open Ours").click()
        for hand, product in ((second, "Java"), (first, "Kona")):
            add_deal(hand, product, 2, 20)
            button(hand.page, "Save").click()
            expect(second.page.locator("#plan-state")).to_have_text("Saved")
        box = first.page.get_by_role("dialog")
        expect(box).to_contain_text("Someone else has saved “Ours”")
        button(box, "Keep both").click()
        button(box, "Save").click()
        settle(first.page)
    saved = {file.stem: list(pd.read_csv(file)["description"]) for file in tmp_path.glob("*.csv")}
    assert saved == {"Ours": ["Assam", "Java"], "Ours (mine)": ["Assam", "Kona"]}


def test_a_page_outlasts_its_server_and_a_search_can_be_stopped(visit, run, tmp_path, monkeypatch):
    with serving(office_of(run, tmp_path / "plans")) as link:
        hand = Mouse(page := visit(link))
    hand.open_week("Assam", 1)
    button(page, "Add").click()
    expect(page.locator("#offline")).to_contain_text("does not answer")
    with serving(office := office_of(run, tmp_path / "plans"), urlsplit(link).port):
        settle(page)
        COSTS.to_excel(tmp_path / "costs.xlsx", index=False)
        button(page, "Add costs").click()
        page.get_by_label("File", exact=False).last.set_input_files(tmp_path / "costs.xlsx")
        button(page.get_by_role("dialog"), "Upload").click()
        expect(page.locator("#rows [data-measure=margin] .change")).to_be_visible()

        calendar, ended = office.desk.planner.calendar, threading.Event()

        def again_and_again(rules, progress):
            try:
                while True:
                    calendar(rules, progress=progress)
            finally:
                ended.set()

        monkeypatch.setattr(office.desk.planner, "calendar", again_and_again)
        button(page, "Suggest").click()
        button(page.get_by_role("dialog"), "Suggest").click()
        expect(page.get_by_role("progressbar")).to_have_attribute("value", re.compile(r"\d"))
        button(page, "Stop").click()
        expect(button(page, "Cancel")).to_be_visible()
        assert ended.wait(PATIENCE / 1000)
        expect(page.locator("#rows tbody tr")).to_have_count(1)


def test_the_other_tabs_after_a_refit(visit, run, costs, tmp_path):
    before = office_of(run, tmp_path / "plans", costs)
    rows = parsed_rows([deal("b", 1), deal("a", 6), deal("c", 7, 0.3), deal("e", 8)])
    before.folder.save("Autumn", before.files.written(rows), None)
    fitted(LATER_WEEKS).save(tmp_path / "later")
    office_of(tmp_path / "later", tmp_path / "plans", costs)  # a restart is no refit
    with serving(office := office_of(tmp_path / "later", tmp_path / "plans", costs)) as link:
        best = office.desk.planner.review().iloc[0]
        for width in WIDTHS:
            page = visit(link, width)
            tab(page, "What changed").click()
            expect(page.get_by_role("region", name="Baselines")).to_contain_text("Assam")
            expect(page.get_by_role("region", name="Baselines")).not_to_contain_text("Java")
            assert_fits(page)
            button(page, "Open Autumn").click()
            lines = page.locator("#rows tbody tr")
            expect(lines.first).to_contain_text("It is over before the calendar begins")
            expect(lines.filter(has_text=MARKUP)).to_contain_text("This goes beyond anything")
            expect(lines.last).to_contain_text(LONG)
            assert_fits(page)

            tab(page, "Last year").click()
            first = page.locator("#review-page tbody").last.locator("tr").first
            assert_shows(first.locator("[data-label=Margin]"), *estimate(best, "margin"))
            assert_fits(page)

            tab(page, "Products").click()
            page.locator("#products-page").get_by_label("Find a product").fill("grey tea")
            button(page, MARKUP).click()
            expect(page.locator(".product-view svg")).to_have_count(3)
            assert_fits(page)
            assert page.locator("main img").count() == 0


def test_the_command_prints_a_link_with_its_token_and_stops_on_a_signal(visit, run, tmp_path):
    command = [sys.executable, "-m", "dyndemand.cli", "planner", run, "--port", "0"]
    options = {"cwd": tmp_path, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([*command, "--host", "127.0.0.1"], **options) as server:
        try:
            link = next(line.strip() for line in server.stdout if "http://" in line)
            page = visit(link)
            assert "token" in link
            assert "token" not in page.url
            page.context.clear_cookies()
            assert page.reload().status == 403
        finally:
            server.send_signal(signal.SIGTERM)
    assert server.returncode == 0
    assert (tmp_path / "plans").is_dir()
