"""The three commands of docs/sales.md, as a user runs them."""

import json
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest
from store_world import PRODUCTS, StoreWorld

pytestmark = pytest.mark.slow
WORLD = StoreWorld()


def test_three_commands_take_sales_to_the_true_lift_by_store(tmp_path, command):
    names = {"time": "Week", "store": "Branch", "product": "SKU", "units": "Qty"}
    WORLD.sales().rename(columns=names).to_csv(tmp_path / "sales.csv", index=False)
    products = PRODUCTS.assign(description="<b>tea</b> " + PRODUCTS["product"])
    products.rename(columns=names).to_csv(tmp_path / "products.csv", index=False)
    page = (Path(__file__).parents[2] / "docs/sales.md").read_text(encoding="utf-8")
    for line in re.findall(r"^dyndemand (.+)", page.replace("RUN", "run"), re.MULTILINE):
        done = command(tmp_path, *shlex.split(line, comments=True))
        assert done.returncode == 0, done.stderr
        if folder := re.search(r"Results +(\S+)", done.stdout):
            (tmp_path / "run").symlink_to(tmp_path / folder[1])
    (plan,) = pd.read_csv(tmp_path / "plan.csv").itertuples()
    forecast = pd.read_csv(tmp_path / "march/forecast.csv")
    assert forecast["store"].nunique() == WORLD.stores
    first = (
        forecast[forecast["product"] == plan.product].groupby("time").sum(numeric_only=True).iloc[0]
    )
    own = (PRODUCTS["product"] == plan.product).to_numpy()
    true = WORLD.future(1 + (plan.price_factor - 1) * own, deal=True) - WORLD.future()
    assert first["units_change"] == pytest.approx(true[0, own].item(), rel=0.15)
    assert json.loads((tmp_path / "run/metrics.json").read_text())["backtest_store_wape"] < 0.2
    report = (tmp_path / "run/report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;tea" in report
    assert "<b>tea" not in report
