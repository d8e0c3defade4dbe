"""The tables of `Fit.tests`, and the warnings that they give rise to."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from dyndemand.economics.experiments.trials import WHOLE, Trial, Z
from dyndemand.errors import require
from dyndemand.inference.experiments.compliance import compliance
from dyndemand.panel import Panel
from dyndemand.panel.diagnosis.overview import some_of
from dyndemand.panel.experiments.plans import EVIDENCE, tests_of
from dyndemand.panel.experiments.weekly import StoreWeekly
from dyndemand.posterior.fitted_model import FittedModel

ALL = "(all)"  # the product of a row for a whole category
LIKELY = 0.8  # from this chance of a bias on, a test is said to contradict history
_COLUMNS = (
    *("test", "category", "product", "kind", "weeks", "test_stores", "control_stores"),
    *("price_change", "change", "change_lower", "change_upper", "p_value", "elasticity"),
    *("predicted", "predicted_lower", "predicted_upper", "fitted", "fitted_lower", "fitted_upper"),
    *("disagrees", "learnt", "chance_of_bias", "off_plan"),
)


def results(
    trials: Sequence[Trial],
    predicted: Sequence[np.ndarray],
    fitted: Sequence[np.ndarray],
    biased: pd.Series,
) -> pd.DataFrame:
    """With places for ids. The arrays have each trial's effects by draw."""
    tables = []
    for trial, before, after in zip(trials, predicted, fitted, strict=True):
        spread = np.sqrt(before.var(axis=0) + trial.noise.diagonal())
        disagrees = np.abs(trial.effect - before.mean(axis=0)) > Z * spread
        columns = _summary("predicted", before) | _summary("fitted", after)
        own = {"category": trial.category, "product": trial.columns, "learnt": trial.teaches}
        tables.append(trial.rows.assign(**own, **columns, disagrees=disagrees))
    table = pd.concat(tables, ignore_index=True)
    table = table.assign(chance_of_bias=table["category"].map(biased)).reindex(columns=_COLUMNS)
    return table.astype(dict.fromkeys(("weeks", "test_stores", "control_stores"), "Int64"))


def tests_table(fitted: FittedModel) -> pd.DataFrame:
    table, catalog = fitted.estimate.tests, fitted.panel.catalog
    require(
        table is not None,
        "The data have no price test. Give the plan of one that lies within their period as "
        "tests= or data.tests, and fit again.",
    )
    assert table is not None
    category, own = table["category"].to_numpy(), table["product"].to_numpy()
    products = catalog.products[catalog.start[category] + own.clip(0)].astype(object)
    return table.assign(
        category=catalog.categories[category], product=products.where(own != WHOLE, ALL)
    )


def stores_table(panel: Panel) -> pd.DataFrame:
    tests = tests_of(panel)
    require(tests, "The data have no price test in their stores. Give one as tests= or data.tests.")
    tables = (compliance(panel, StoreWeekly.of(panel, test.category), test) for test in tests)
    return pd.concat(tables, ignore_index=True)


def doubts_of(panel: Panel, table: pd.DataFrame) -> list[str]:
    """`table` is that of `results`."""
    is_evidence, unseen = table["test"] == EVIDENCE, table["change"].isna()
    is_lasting = (table["kind"] == "regular") & (table["product"] != WHOLE)
    said = {
        "Tests and history disagree in {}. The lasting response to price there now follows the "
        "tests. History may hold price changes that went with changes of demand.": (
            table["chance_of_bias"] > LIKELY
        ),
        "Some stores did not follow the plan of a price test in {}. They stay in their arm, and "
        "the effect is that of the price gap that really arose. See off_plan in tests.csv or "
        "fit.tests().": table["off_plan"] != "",
        "A price test in {} has a product that one arm did not offer at a regular price, before "
        "the test or during it. Nothing is learnt of it. Keep tested products off deal.": unseen,
        "The prices of a test in {} did not move against the controls' for some product. Check the "
        "plan's stores and dates.": is_lasting & ~unseen & (table["price_change"] == 0),
        "Evidence is not used in {}, since its product is no longer on offer, or the model cannot "
        "lose a category's sales. For the latter, set model.incidence=true.": (
            is_evidence & ~table["learnt"]
        ),
    }
    places = np.arange(len(names := panel.catalog.categories))
    return [
        text.format(some_of(names, np.isin(places, table["category"][rows])))
        for text, rows in said.items()
        if rows.any()
    ]


def _summary(name: str, effects: np.ndarray) -> dict[str, np.ndarray]:
    changes = np.expm1(effects)
    lower, upper = np.quantile(changes, [0.025, 0.975], axis=0)
    return {name: changes.mean(axis=0), f"{name}_lower": lower, f"{name}_upper": upper}
