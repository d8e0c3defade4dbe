"""The code of the README and of the worked example runs, and the pages' links lead somewhere."""

import re
import shlex
from functools import partial
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pandas as pd
import pytest
from markdown_it import MarkdownIt
from reference import as_tables

import dyndemand as dd
from dyndemand.cli import main

ROOT = Path(__file__).parents[1]
README, EXAMPLE = ROOT / "README.md", ROOT / "docs/example.md"
PAGES = [ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


def tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8"))


def blocks(page, language):
    return [each.content for each in tokens(page) if each.type == "fence" and each.info == language]


def run_python(page):
    """All of the page's Python blocks, in order and in one namespace, which is returned."""
    names = {}
    assert blocks(page, "python")
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    return names


@pytest.fixture
def own_data(tmp_path, monkeypatch):
    """A working folder with the two files that the README names."""
    purchases, prices = as_tables(dd.simulate(consumers=40, categories=2, products=4, trips=10))
    purchases.to_csv(tmp_path / "purchases.csv", index=False)
    prices.to_csv(tmp_path / "prices.csv", index=False)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_the_readmes_python(own_data):
    metrics = run_python(README)["fit"].metrics()
    assert metrics["log_loss"] < metrics["baseline_log_loss"]


def test_the_home_pages_python(own_data):
    assert run_python(ROOT / "docs/index.md")["fit"].converged


def test_the_worked_example(tmp_path, monkeypatch, capsys):
    """On seven weeks of fewer products, with a short fit."""
    small = {"products": 4, "last_week": 7, "first_test_week": 6}
    monkeypatch.setattr(dd, "read_complete_journey", partial(dd.read_complete_journey, **small))
    monkeypatch.setattr(dd, "fit", partial(dd.fit, inference=dd.SVI(max_steps=300, draws=8)))
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.chdir(tmp_path)
    page = tmp_path / "example.md"
    page.write_text(EXAMPLE.read_text(encoding="utf-8").replace("2018-", "2017-"), encoding="utf-8")
    table = run_python(page)["table"]
    assert "break_even_funding" in capsys.readouterr().out
    assert {path.name for path in tmp_path.iterdir()} == {"report.html", "promotion.png", page.name}
    sources = table.loc[["other_products", "later_weeks", "growth"]].sum()
    assert sources.tolist() == pytest.approx(table.loc["lift"].tolist())
    assert table.loc["lift", "price alone"] > 0


@pytest.mark.slow
def test_the_tutorial_goes_from_a_sweep_to_a_table_and_a_map(tmp_path, monkeypatch, capsys):
    """With two trials, and short fits to fewer shoppers."""
    page, small = ROOT / "docs/study.md", ["data.consumers=120", "data.categories=1"]
    small += ["inference.max_steps=200", "inference.draws=10", "model.nests=none"]
    monkeypatch.chdir(tmp_path)
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        program, *words = shlex.split(line.replace("n_trials=12", "n_trials=2"))
        if program == "dyndemand":
            main([*words, *small * (words[0] == "train")])
    assert "The best trial is" in capsys.readouterr().out
    ranked = pd.read_csv("outputs/compare/models/comparison.csv")
    assert ranked["validation_log_loss"].notna().sum() == 3
    assert set(run_python(page)["loadings"]["factor"])
    assert "Own-price elasticity" in Path("table.tex").read_text(encoding="utf-8")
    assert "Product maps" in Path("final/report.html").read_text(encoding="utf-8")


def anchors(page):
    """As GitHub makes them of headings."""
    found = tokens(page)
    headings = (found[n + 1].content for n, each in enumerate(found) if each.type == "heading_open")
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [README, *PAGES], ids=lambda page: page.name)
def test_relative_links_resolve(page):
    inline = (child for each in tokens(page) for child in each.children or ())
    targets = (each.attrs.get("href") or each.attrs.get("src") for each in inline)
    for link in (urlsplit(target) for target in targets if target):
        if not link.scheme:
            path = page.parent / unquote(link.path) if link.path else page
            assert path.exists(), link.geturl()
            if link.fragment and path.suffix == ".md":
                assert unquote(link.fragment) in anchors(path), link.geturl()


@pytest.mark.parametrize("page", [README, *PAGES], ids=lambda page: page.name)
def test_the_files_that_a_page_names_exist(page):
    named = r"\b(?:tests|benchmarks|examples|src)/[a-z0-9_/]+(?:\.py)?"
    paths = re.findall(named, page.read_text(encoding="utf-8"))
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_readme_and_the_navigation_list_every_page():
    pages = {page.name for page in ROOT.glob("docs/*.md")}
    linked = re.findall(r"\| \[.+\]\(docs/([\w-]+\.md)\) \|", README.read_text(encoding="utf-8"))
    assert set(linked) == pages - {"index.md"}
    assert (
        set(re.findall(r"[\w-]+\.md", (ROOT / "mkdocs.yml").read_text(encoding="utf-8"))) == pages
    )


def test_the_api_reference_lists_every_public_name():
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert set(re.findall(r"^::: dyndemand\.(\w+)$", text, re.MULTILINE)) == set(dd.__all__)


def test_the_guide_to_extending_quotes_the_examples():
    _, model, term, _ = blocks(ROOT / "docs/extending.md", "python")
    assert model in (ROOT / "examples/own_model.py").read_text(encoding="utf-8")
    assert term in (ROOT / "examples/own_term.py").read_text(encoding="utf-8")
