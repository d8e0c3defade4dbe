"""The options that a file of sales supports, each with its reason."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from dyndemand.panel import Panel
from dyndemand.panel.ids import as_text
from dyndemand.readers.layouts.categories import with_categories
from dyndemand.runs.starter import choices
from dyndemand.runs.starter.choices import Setting
from dyndemand.runs.starter.survey import Survey


def of_data(survey: Survey) -> Iterator[Setting]:
    yield from choices.of_columns(survey)
    tables = {k: replace(file.table, renamed=survey.headers()) for k, file in survey.files.items()}
    table, roles = with_categories(tables["sales"], tables.get("attributes")), survey.main.roles
    keys = [table.distinct(name).codes for name in ("category", "product")]
    sold = pd.Series(roles["units"].numbers).groupby(keys).sum()
    yield from choices.of_rare(sold.rename_axis(["category", "product"]), survey)


def of_model(panel: Panel) -> Iterator[Setting]:
    yield Setting(
        "model.holidays", None, "a country's code, such as US or DE-BY, adds its holidays"
    )
    if panel.tills and panel.tills.cost is not None:
        why = "[cost] is for prices that were set with a week's demand in view"
        yield Setting("model.instruments", [], why)


def last_costs(panel: Panel) -> pd.Series | None:
    """The mean over the stores in each product's last week that has any, by the products' ids."""
    if not panel.tills or panel.tills.cost is None:
        return None
    week = np.repeat(panel.tills.week, np.diff(panel.shelves.start))
    costs = pd.Series(panel.tills.cost, dtype=float).groupby([panel.product_of_cell, week]).mean()
    last = costs.groupby(level=0).last().round(4)
    return last.groupby(as_text(panel.catalog.products)[last.index]).last()
