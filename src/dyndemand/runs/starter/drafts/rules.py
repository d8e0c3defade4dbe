"""The rules that `init` writes, for a calendar and for new prices."""

import json
from pathlib import Path

import numpy as np

from dyndemand.panel import Panel
from dyndemand.panel.ids import as_text
from dyndemand.panel.lookup import is_tail
from dyndemand.readers.dialect import columns_of

RULES = Path("rules.yaml")

_TEXT = """\
# Rules for `dyndemand calendar` and `dyndemand reprice`. To use one, take the # from its line.
# Name a product by its id, or several by an attribute, as in brand=Acme. Shares are 0.1 or 10%.

calendar:
  objective: margin  # or revenue, or units
  # at_least: {{revenue: 0}}  # the least change in another measure, as an amount or as -2%
  # categories: [{category}]  # by default all

  # Without these five, the calendar keeps to the depths and the frequency of your past deals.
  # depths: [0.1, 0.2, 0.3]
  # lengths: [1, 2]  # in weeks
  # most_at_once: 2  # deals in a category
  # rest_weeks: 4  # without a deal, between those of one product
  # most_per_product: 3

  funding: 0  # the share of the discount that suppliers pay, or {{{first}: 0.5, others: 0.2}}
  # budget: 5000  # for your part of the discounts, and the costs of support
{support}
  # together: [[{first}, {second}]]  # go on deal as one. Attributes work too: [{attribute}]
  # fixed: plan.csv  # deals that are agreed already
  # forbidden: [{first}]  # or with dates, as in {{product: {first}, start: ..., end: ...}}

prices:
  objective: margin  # or revenue, or units
  # at_least: {{units: -1%}}
  most_change: 0.1
  mean_change: 0  # of the mean price at today's units. Without it, most prices tend to rise.
  endings: [9]  # in cents, or such as [49, 99]
  # most_changes: 10  # products
  # least_margin: 0.15  # as a share of the price
  # same_price: [{attribute}]  # attributes, or lists of products, as in [[{first}, {second}]]
  # cheaper: [{{product: {first}, than: {second}, by: 0.15}}]  # a private label and its brand
  # packs: {{size: size, same: [{attribute}]}}  # larger packs are no dearer per unit
  # keep: [{first}]  # at today's price
  # zones: today  # stores that share their prices today. Or chain, stores, or {{north: [1, 2]}}.
"""


def rules(panel: Panel) -> str:
    """With the user's own products, attributes and covariates in the examples."""
    catalog = panel.catalog
    own = np.flatnonzero((catalog.category_of_product == 0) & ~is_tail(catalog))
    category, ids = as_text(catalog.categories)[0], as_text(catalog.products)
    ids = ids.where(~ids.duplicated(keep=False), category + "/" + ids)
    first, second = ids[np.resize(own, 2)] if len(own) else ("1001", "1002")
    attributes = sorted(panel.attributes.names, key=lambda name: name.casefold() != "brand")
    kinds = [
        f"  #   {_quoted(name)}: {{slots: 2, cost: 50}}  # in a week: places, and the cost of one"
        for name in list(columns_of(panel.covariates))[:3]
    ]
    support = ["  # support:  # that a deal may come with. By default it has none.", *kinds]
    return _TEXT.format(
        category=_quoted(category),
        first=_quoted(first),
        second=_quoted(second),
        attribute=_quoted(attributes[0] if attributes else "brand"),
        support="\n".join(support)
        if kinds
        else "  # The data have no displays or mailers to plan.",
    )


def _quoted(text: str) -> str:
    """Users' text stays on its line, and stays one value."""
    return text if text.replace("_", "").isalnum() and text.isascii() else json.dumps(text)
