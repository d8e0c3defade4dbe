"""The files that `init` writes: the experiment, and templates for a plan and for the costs."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import yaml
from omegaconf import MISSING

from dyndemand.panel import Panel
from dyndemand.panel.calendar import WEEK, WEEKDAYS, days_of, is_dated, times_of
from dyndemand.panel.diagnosis.price_lists import regular_prices
from dyndemand.panel.ids import as_text
from dyndemand.panel.rare import is_tail
from dyndemand.runs.starter.choices import Setting

_FACTOR, _WEEKS = 0.8, 2  # of the plan's deal
_OF_CARDS, _OF_SALES = ("data: transactions",), ("data: sales", "model: store_factor")
_HEAD = """\
# @package _global_
# Written by `dyndemand init`. Edit it freely. To list every other key, run:
#   dyndemand train experiment={name} --cfg job
defaults:
{defaults}
  - _self_
"""


def experiment(name: str, settings: Sequence[Setting]) -> str:
    is_sales = any(setting.key == "data.sales" for setting in settings)
    defaults = "\n".join(
        f"  - override /{group}" for group in (_OF_SALES if is_sales else _OF_CARDS)
    )
    tree: dict[str, Any] = {"experiment": {"name": Setting("", name)}}
    for setting in (Setting("tracking.experiment", name), *settings):
        *groups, leaf = setting.key.split(".", 2)
        node = tree
        for group in groups:
            node = node.setdefault(group, {})
        node[leaf] = setting
    return (
        _HEAD.format(name=name, defaults=defaults)
        + "\n"
        + "".join(f"{line}\n" for line in _yaml(tree))
    )


def _yaml(tree: dict[str, Any], indent: str = "") -> Iterator[str]:
    for key, node in tree.items():
        if isinstance(node, Setting):
            why = " ".join("".join(c if c.isprintable() else " " for c in node.why).split())
            yield f"{indent}{_scalar(key)}: {_scalar(node.value)}" + f"  # {why}" * bool(why)
        else:
            yield f"{indent}{key}:"
            yield from _yaml(node, indent + "  ")


def _scalar(value: Any) -> str:
    """Users' text is quoted unless it is a plain word, and is no interpolation."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_scalar, value))}]"
    if not isinstance(value, str):
        return json.dumps(value)
    special = value.lower() in ("y", "n", "yes", "no", "on", "off", "true", "false", "null")
    if re.fullmatch(r"[^\W\d][\w./-]*", value) and not special:
        return value
    if value == MISSING:  # which OmegaConf has no escape for
        value = "${oc.decode:\"'???'\"}"
    else:  # it halves the backslashes before ${, and no others
        value = re.sub(r"(\\*)\$\{", r"\1\1\\${", value)
    return yaml.safe_dump(value, default_style='"', allow_unicode=True, width=np.inf).rstrip("\n")


def plan(panel: Panel, week_start: str) -> pd.DataFrame:
    """A deal on the best seller, in the first two whole weeks after the data."""
    time, products = panel.purchases.time, panel.catalog.frame()
    sold = np.bincount(
        panel.chosen_product, panel.purchases.units if panel.tills else None, len(products)
    )
    offered = ~is_tail(panel.catalog) & np.isfinite(regular_prices(panel)[0])
    week, start = WEEK if is_dated(time) else 1, np.floor(days_of(time).max()) + 1
    tills = (panel.totals or panel).tills
    start += ((tills.origin if tills else WEEKDAYS.index(week_start)) - start) % week
    days = times_of(np.array([start, start + _WEEKS * week - 1]), time)
    best = products.iloc[[np.argmax(sold * offered)]]
    return panel.described(best.assign(price_factor=_FACTOR, start=days[0], end=days[1]))


def costs(panel: Panel, listed: pd.Series | None) -> pd.DataFrame:
    """A cost that the files do not hold stays empty, so that no made-up margin gets out."""
    table, price = panel.catalog.frame().assign(cost=np.nan), regular_prices(panel)[0]
    if listed is not None:
        table["cost"] = listed.reindex(as_text(panel.catalog.products)).to_numpy()
        if panel.members is not None:  # a pool has its members' ratio of cost to price
            members = panel.members
            own = listed.reindex(members["product"]).to_numpy() / members["price"]
            pools = (own * members["pool_price"]).groupby([members["category"], members["pool"]])
            keys = pd.MultiIndex.from_frame(table[["category", "product"]].astype("str"))
            table["cost"] = table["cost"].fillna(
                pools.mean().round(4).reindex(keys).set_axis(table.index)
            )
    table["note"] = [f"regular price {each:,.2f}" if each > 0 else "" for each in price]
    return panel.described(table[table["product"] != "(dropped)"])
