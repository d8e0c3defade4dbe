"""Data that agree are left alone, and what is found in others is said first."""

import json
import logging

import numpy as np
import pandas as pd
import pytest
from shop import days, finding, findings, read, shop, spent

import dyndemand as dd
from dyndemand.datasets.worlds import World
from dyndemand.readers.dialect import Dialect
from dyndemand.readers.layouts.transactions import Transactions
from dyndemand.runs import launch
from dyndemand.runs.summary import of_check


def late(prices):
    return prices.assign(time=prices["time"] + days(6))


@pytest.mark.parametrize(("weeks", "households"), [(4, 8), (60, 3), (8, 60), (30, 150)])
def test_coupons_gifts_and_returns_raise_no_alarm(weeks, households):
    lines, prices = shop(2, weeks, households)
    rng = np.random.default_rng(0)
    share = rng.choice([1, 0.8, 0.5, 0], len(lines), p=[0.8, 0.12, 0.07, 0.01])
    lines = spent(lines.assign(price=lines["price"] * share))
    back = lines.sample(frac=0.03, random_state=0)
    lines = pd.concat([lines, back.assign(quantity=-back["quantity"], spend=-back["spend"])])
    changes = prices[prices["price"] != prices.groupby("product")["price"].shift()]
    assert not findings(read(lines, changes))


def test_simulated_shoppers_raise_no_alarm():
    assert not findings(World(consumers=50).load(0))


@pytest.mark.slow
def test_the_complete_journey_raises_no_alarm():
    assert not findings(dd.read_complete_journey(quantities=True))


def test_the_library_logs_what_it_has_reconciled(caplog):
    lines, prices = shop()
    with caplog.at_level(logging.WARNING, "dyndemand"):
        panel = read(lines, late(prices))
    assert caplog.messages == [finding(panel)] == [panel.notes[0]]


def test_findings_head_the_summary_and_come_once():
    lines, prices = shop()
    summary = of_check(read(lines.assign(price=1.2 * lines["price"]), late(prices)), [])
    text = " ".join(summary.split())
    assert text.startswith("Warning The inputs disagree.")
    assert text.index("Inputs Reconciled: All 120 price rows") < text.index("Data 150 consumers")
    assert text.count("about 1.2 times") == text.count("All 120 price rows") == 1
    assert "read the warnings first" in text


@pytest.mark.slow
def test_findings_head_the_report(tmp_path):
    lines, prices = shop()
    fit = dd.fit(read(lines.assign(price=1.2 * lines["price"]), late(prices)), dd.Logit())
    dd.write_report(fit, tmp_path / "report.html")
    head = (tmp_path / "report.html").read_text(encoding="utf-8").partition("</header>")[0]
    assert head.index("All 120 price rows") < head.index("The fit converged")
    assert head.partition("The fit converged")[2].partition("<p>")[2].startswith("The inputs dis")


def test_a_number_of_days_can_be_set_on_the_command_line():
    overrides = ["data=transactions", "data.reconcile.price_dates=-6"]
    assert launch.configured(launch.prepared(overrides)).data.reconcile.price_shift == -6


def test_a_fit_reads_later_files_with_its_choices():
    options = Dialect.of(Transactions(reconcile={"units": "prices"})).options
    dialect = Dialect("transactions", json.loads(json.dumps(options)))
    dialect = dialect.updated({"reconcile": {"repeats": "keep"}}, ())
    choices = dialect.reader("transactions", ()).reconcile
    assert (choices.units, choices.repeats) == ("prices", "keep")
    assert "reconcile" not in Dialect.of(Transactions()).options
