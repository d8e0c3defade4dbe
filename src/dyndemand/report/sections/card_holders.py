"""How much of everyone's sales the cards show, and how their holders differ from the others."""

import numpy as np
import pandas as pd

from dyndemand.economics.estimates.card_holders import card_shares, differences
from dyndemand.panel.calendar import days_of
from dyndemand.report.charts import Histogram, Paths, Series
from dyndemand.report.formats import percent
from dyndemand.report.sections.base import Finding, Section, Subject

_MOST_STORES = 8  # at either end


def section(subject: Subject) -> Section | None:
    fit = subject.fit
    if fit.totals is None or (shares := card_shares(fit.panel, fit.totals.panel)).empty:
        return None
    weeks, stores = (_shares_by(shares, key) for key in ("time", "store"))
    overall, stores = shares["cards"].sum() / shares["units"].sum(), stores.sort_values("share")
    line = Series("Card holders", "actual", days_of(weeks.index), 100 * weeks["share"].to_numpy())
    ends = np.r_[: min(_MOST_STORES, len(stores)), -min(_MOST_STORES, len(stores)) : 0]
    table = differences(fit._results, fit.totals._results, shares)
    content = {
        "overall": overall,
        "weeks": Paths.of("By week", [line], weeks.index),
        "spread": Histogram.of(100 * stores["share"]) if len(stores) > 2 * _MOST_STORES else None,
        "stores": list(stores.iloc[np.unique(ends % len(stores))].itertuples()),
        "all_stores": len(stores),
        "categories": list(table.itertuples()),
    }
    text = "of all units were bought with a card. Forecasts and elasticities are for everyone."
    return Section(
        "card_holders", "Card holders", content, [Finding("Cards", percent(overall), text)]
    )


def _shares_by(shares: pd.DataFrame, key: str) -> pd.DataFrame:
    sums = shares.groupby(key)[["cards", "units"]].sum().query("units > 0")
    return sums.assign(share=sums["cards"] / sums["units"])
