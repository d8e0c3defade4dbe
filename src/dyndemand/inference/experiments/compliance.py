"""Which stores did what a test's plan said."""

import numpy as np
import pandas as pd

from dyndemand.panel import Panel
from dyndemand.panel.deals.path import lower_quantile
from dyndemand.panel.experiments.plans import PriceTest
from dyndemand.panel.experiments.weekly import StoreWeekly, is_at

_FOLLOWED = 0.75  # of a test store's weeks must be at the test's price
_JOINED = 0.5  # of a control's weeks at that price make it no control


def compliance(panel: Panel, weekly: StoreWeekly, test: PriceTest) -> pd.DataFrame:
    """A row for each tested product and store. A control is held against the typical change.

    Weeks on deal do not count for a test of regular prices, and a store that shows no price passes.
    """
    assert panel.stores is not None
    during, before = test.during(weekly.weeks), weekly.before(test)
    planned = test.prices(before)
    planned = np.where(test.planned, planned, before * lower_quantile(planned / before))
    counted = weekly.without_deals(test.arms.taking_part) | test.is_deal
    price = np.where(counted, weekly.price, np.nan)[during]
    # The whole chain's price may have moved since, and the gap to the controls still be right.
    chain = lower_quantile((price / before)[:, test.arms.controls].swapaxes(0, 1))[:, None]
    chain = np.where(np.isnan(chain) | test.is_deal, 1, chain)
    at_plan = is_at(price, planned * chain, before * chain) & ~np.isclose(price, before * chain)
    at_plan |= test.planned & is_at(price, planned, before)
    for name, wanted in test.covariates.items():
        shown = panel.shelves.by_name[name][weekly.cell[during]]
        at_plan &= np.isnan(wanted) | np.isclose(shown, wanted)
    seen, kept = np.isfinite(price).sum(axis=0), at_plan.sum(axis=0)
    followed = np.where(test.planned, kept >= _FOLLOWED * seen, kept <= _JOINED * seen)
    product, store = np.nonzero(np.outer(test.planned.any(axis=0), test.arms.taking_part))
    own = store, product
    table = panel.catalog.frame().iloc[panel.catalog.start[test.category] + product]
    table.insert(0, "test", test.name)
    return table.reset_index(drop=True).assign(
        store=panel.stores[store],
        arm=np.where(test.arms.treated[store], "test", "control"),
        stratum=test.arms.stratum[store] + 1,
        price_before=before[own],
        price_planned=np.where(test.planned, planned, before)[own],
        price=lower_quantile(price)[own],
        weeks=seen[own],
        weeks_at_test_price=kept[own],
        followed=followed[own],
    )
