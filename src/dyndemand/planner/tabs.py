"""The tabs beside the calendar: the past's review, the products, and what a refit has moved."""

from typing import Any

import pandas as pd

from dyndemand.api import Fit
from dyndemand.errors import InputError, require
from dyndemand.planner.desk import Desk
from dyndemand.planner.jobs import Progress
from dyndemand.planner.office import Office, identity_of
from dyndemand.planner.rows import plain_time, table_of
from dyndemand.planner.shelves import records
from dyndemand.planner.words import warning_of
from dyndemand.report.sections.products.view import ProductViews
from dyndemand.runs.locate import load

Json = dict[str, Any]
_WAITING = "This was begun earlier, and is still under way"
_OF_A_PRODUCT = ["category", "product", "regular", "sold", "mean", "lower", "upper", "trust"]
_OF_ITS_DEAL = ["depth", "lift", "supported", "has_support", "deal_trust"]


def review(office: Office, progress: Progress) -> Json:
    desk = office.desk

    def work() -> Json:
        progress(None, "Replaying each promotion")
        found = desk.planner._reviewed()
        return {
            "promotions": records(found.promotions.drop(columns=_of_sources(found.promotions))),
            "summary": records(found.summary[found.summary["by"] != "product"]),
            "warnings": [warning_of(doubt, by_kind=False) for doubt in found.warnings],
        }

    progress(None, _WAITING)
    return office.once("review", desk.id, work)


def products(office: Office, progress: Progress) -> list[Json]:
    progress(None, "Trying other prices")
    table = _views(office).table[_OF_A_PRODUCT + _OF_ITS_DEAL]
    return records(_of_desk(table, office.desk))


def product(office: Office, category: str, product: str) -> Json:
    return _views(office).view(category, product)


def changes(office: Office, progress: Progress) -> Json | None:
    """None if there is no earlier run."""
    if office.served.since is None and office.before is None:
        return None
    progress(None, "Opening the earlier run")
    run, earlier = office.once("earlier", None, lambda: _earlier(office))
    desk, plans, versions, notes = office.desk, {}, [], []
    for name in office.folder.names():
        try:
            rows, version = office.plan(name)
        except InputError as error:
            notes.append(f"The plan {name} is left out. {error}")
            continue
        plans[name] = table_of(desk.counted(rows))
        versions.append((name, version))
        if 0 < (ahead := len(plans[name])) < len(rows):
            notes.append(f"Of the {len(rows):,} rows of the plan {name}, {ahead:,} still count.")
    terms = desk.terms
    if terms.scale is not None or terms.prices is not None or terms.supported:
        notes.append(
            "These figures are of the data's own shoppers at regular prices, so they differ from "
            "the calendar's."
        )

    def work() -> Json:
        progress(None, "Asking both runs the same questions")
        found = office.fit.changes_since(
            earlier,
            plans,
            None if desk.costs is None else desk.costs.file,
            start=desk.periods["start"].iloc[0],
            periods=len(desk.periods),
            draws=terms.draws,
        )
        by_product = ("elasticities", "baselines", "products")
        tables = {name: records(_of_desk(getattr(found, name), desk)) for name in by_product}
        return tables | {"plans": records(found.plans), "notes": found.notes}

    progress(None, _WAITING)
    found = office.once("changes", (desk.id, versions), work)
    ends = [plain_time(fit._chain.panel.period()[-1]) for fit in (earlier, office.fit)]
    return found | {"run": run, "ends": ends, "notes": found["notes"] + notes}


def _of_sources(promotions: pd.DataFrame) -> pd.Index:
    """The columns that split a lift, which the page does not show."""
    return promotions.filter(regex="^(lift|other_products|later_weeks)").columns


def _earlier(office: Office) -> tuple[str, Fit]:
    served, before = office.served, office.before
    if served.since is not None or before is None:
        return str(served.since), load(str(served.since), uri=served.uri)
    remedy = "Ask your analyst to start the planner with --since and an earlier run."
    try:
        fit = load(before["run"], uri=served.uri)
    except InputError as error:
        raise InputError(f"The earlier run {before['run']} cannot be opened. {remedy}") from error
    require(
        identity_of(fit) == before["identity"],
        f"The earlier run was replaced by another in {before['run']}. {remedy}",
    )
    return before["run"], fit


def _views(office: Office) -> ProductViews:
    return office.once("products", None, lambda: ProductViews.of(office.fit))


def _of_desk(table: pd.DataFrame, desk: Desk) -> pd.DataFrame:
    """The rows of the categories that are served."""
    return table[table["category"].astype("str").isin(desk.products["category"])]
