"""`deals=true`: whether the data show regular prices and deals, and what they can tell apart."""

from dataclasses import replace

from dyndemand.models.base import Model
from dyndemand.panel import Panel
from dyndemand.panel.deals import DEAL_TERMS, LEAST_DISCOUNT
from dyndemand.panel.deals.marking import with_deal_terms
from dyndemand.panel.deals.tally import Tally
from dyndemand.panel.diagnosis.overview import some_of
from dyndemand.panel.mapped import mapped

_NOTE = "Deals: "
_MOST = 0.5  # of the offers must be of products that keep to a regular price
_FEWEST_DEALS = 0.01  # of the offers


def with_deals_shown(panel: Panel, model: Model) -> Panel:
    """With the deal terms if the model wants them and the data allow them, and with notes on that
    in place of an earlier fit's."""
    panel, notes = _marked(panel, model)
    notes = [note for note in panel.notes if not note.startswith(_NOTE)] + notes
    return panel if tuple(notes) == panel.notes else replace(panel, notes=tuple(notes))


def _marked(panel: Panel, model: Model) -> tuple[Panel, list[str]]:
    if not panel.tills and (not getattr(model, "deals", False) or panel.clock != "time"):
        return panel, []
    tally, categories = Tally.of(panel), panel.catalog.categories
    offers, regular, deals = tally.offers, tally.regular, tally.deals
    lacking = regular.sum() < _MOST * offers.sum() or deals.sum() < _FEWEST_DEALS * offers.sum()
    if lacking:  # the model of weekly sales always has the terms
        return (mapped(with_deal_terms(panel)) if panel.tills else panel), []
    if not panel.tills and (obstacle := _obstacle(panel, model)):
        return panel, [f"{_NOTE}they are taken to act like lasting prices, since {obstacle}"]
    notes = [
        f"{_NOTE}{deals.sum() / offers.sum():.0%} of the offers are at least {LEAST_DISCOUNT:.0%} "
        "below the regular price. Being on deal and its depth have effects of their own, and "
        "elasticities are those of the regular price."
    ]
    if tally.still.any():
        others = "the prior" if tally.is_still else "the other categories and the prior"
        notes.append(
            f"{_NOTE}regular prices hardly moved in {some_of(categories, tally.still)}. The data "
            "cannot tell there how much of a deal's effect a lasting price would have, so that "
            f"comes from {others}. A price test would narrow the intervals."
        )
    return mapped(with_deal_terms(panel)), notes


def _obstacle(panel: Panel, model: Model) -> str | None:
    if getattr(model, "instruments", ()):
        return "instruments cannot tell the two apart. Leave them out to get the deal terms."
    if getattr(model, "price_covariates", ()):
        return "model.price_covariates says how price acts. Leave it empty to get the deal terms."
    if taken := [name for name in DEAL_TERMS if name in panel.covariates]:
        return f"the covariate {taken[0]} has the name of a deal term. Rename it, or leave it out."
    return None
