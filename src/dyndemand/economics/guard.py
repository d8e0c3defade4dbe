"""Warnings as objects, and the last guard between a figure of sales and its reader."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from dyndemand.errors import FitError
from dyndemand.panel.diagnosis.caveat import Caveat
from dyndemand.posterior.demand import Market

EXTREME_SALES = "extreme_sales"  # the kind of the guard's warning
COSTS = "costs"  # the kind of a warning that costs do not fit the prices
_FEWEST_DRAWS = 40
_MANY_TIMES = 5  # a product's best week
_RECENT_WEEKS, _MISSED = 4, 0.01  # a product that sold this share of its category then is missed


@dataclass(frozen=True)
class Doubt:
    """A reason to doubt an answer. Its `str` is its message.

    Attributes
    ----------
    kind : str
        For programs to go by, such as `extreme_sales`, `extrapolation`, `horizon` or `input`.
    message : str
        The cause and the remedy, in words.
    category, product : optional
        The ids of what it is about, if that is one product.

    Examples
    --------
    >>> free = pd.DataFrame({"category": [1], "product": [1], "price_factor": [0.1]})
    >>> "extrapolation" in [each.kind for each in shop.planner().evaluate(free).warnings]
    True
    """

    kind: str
    message: str
    category: object = None
    product: object = None

    def __post_init__(self) -> None:
        """The message keeps the kind, for pages that are handed nothing else."""
        subject = self.message.subject if isinstance(self.message, Caveat) else ""
        object.__setattr__(self, "message", Caveat(self.message, self.kind, subject))

    def __str__(self) -> str:
        return self.message

    @classmethod
    def about(cls, market: Market, place: int, kind: str, text: str, where: str = "") -> "Doubt":
        """The product in this place of the market."""
        panel, product = market.fitted.panel, market.products.start + place
        category = panel.catalog.categories[market.category]
        name = f"{category}/{panel.product_names()[product]}"
        message = Caveat(f"{name}{where}: {text}", kind, name)
        return cls(kind, message, category, panel.catalog.products[product])


def few_draws(count: int | None) -> list[str]:
    """A warning if the draws are too few to have a 95% interval. None stands for the default."""
    if count is None or count >= _FEWEST_DRAWS:
        return []
    message = (
        f"The intervals and chances come from only {count} posterior draws, and a 95% interval "
        f"needs {_FEWEST_DRAWS}. Raise --draws, or the fit's inference.draws."
    )
    return [Caveat(message, "narrow_intervals")]


def require_finite(sales: np.ndarray) -> None:
    if not np.isfinite(sales).all():
        raise FitError("Some sales are not finite. Look for extreme prices or covariates.")


def beyond_all_seen(market: Market, weekly: Float[np.ndarray, "products"]) -> list[Doubt]:
    """`weekly` is the most that an answer has each product sell in a week."""
    best = market.fitted.past.weekly_units[:, market.products].max(axis=0)
    text = (
        "it is to sell {:,.0f} units in a week, and its best week so far had {:,.0f}. No data "
        "support that figure. Check its price, and try a smaller change first."
    )
    return [
        Doubt.about(market, j, EXTREME_SALES, text.format(weekly[j], best[j]))
        for j in np.flatnonzero(weekly > _MANY_TIMES * best.clip(1)).tolist()
    ]


def doubts_of_range(markets: Sequence[Market]) -> list[Doubt]:
    """Products that sold of late, and are new or on no shelf that an answer starts from."""
    texts = {
        "not_on_offer": "it is on no shelf where the data end, so it is taken to sell nothing. "
        "If it is still on sale, give it available=1 in a price list or in the plan.",
        "new_product": f"it first sold in the last {_RECENT_WEEKS} weeks, which are too few to "
        "tell its regular price and its lasting sales from those of a launch. Fit again later.",
    }
    found = []
    for market in markets:
        units = market.fitted.past.weekly_units[:, market.products]
        sold, before = units[-_RECENT_WEEKS:].sum(axis=0), units[:-_RECENT_WEEKS].sum(axis=0)
        kinds = {
            "not_on_offer": ~market.offer.available.any(axis=0),
            "new_product": before.any() & (before == 0),
        }
        for kind, holds in kinds.items():
            places = np.flatnonzero(holds & (sold > _MISSED * sold.sum())).tolist()
            found += [Doubt.about(market, j, kind, texts[kind]) for j in places]
    return found
