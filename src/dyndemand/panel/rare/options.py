"""Which products are rare, and what becomes of them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dyndemand.errors import require, require_at_least, require_one_of
from dyndemand.panel import Panel, Role
from dyndemand.panel.lookup import DROPPED, POOLED
from dyndemand.panel.rare.pooling import with_pools, with_regular_prices, with_tail
from dyndemand.panel.rare.pools import PRICE, members_of


@dataclass(frozen=True)
class Rare:
    """What becomes of products with fewer than `min_purchases` training purchases.

    action: "pool" offers a category's rare products as one, at the mean of their prices. "drop"
        takes them off the shelves, and uses their purchases only as history.
    most_products: beyond so many best sellers, a category's products are rare too.
    by: make several pools, by "price" tier and by attributes such as the brand.
    """

    min_purchases: int = 0
    action: str = "pool"
    most_products: int | None = None
    by: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        require_at_least("data.rare.min_purchases", self.min_purchases, 0)
        require_one_of("data.rare.action", self.action, ("pool", "drop"))
        if self.most_products is not None:
            require_at_least("data.rare.most_products", self.most_products, 1)
        object.__setattr__(self, "by", (self.by,) if isinstance(self.by, str) else tuple(self.by))
        require(self.action == "pool" or not self.by, "data.rare.by needs data.rare.action=pool.")

    def apply(self, panel: Panel) -> Panel:
        for name in self.by:
            require_one_of("An entry of data.rare.by", name, (PRICE, *panel.attributes.raw))
        if not (self.min_purchases or self.most_products):
            return panel
        sold, count = panel.sold(panel.has_role(Role.TRAIN)), len(panel.catalog.products)
        rank = pd.Series(-sold).groupby(panel.catalog.category_of_product).rank("first").to_numpy()
        rare = (sold < self.min_purchases) | (rank > (self.most_products or count))
        require(
            not rare.all(),
            f"data.rare.min_purchases is {self.min_purchases}, but no product has more than "
            f"{sold.max():,} training purchases. Lower it.",
        )
        if not rare.any():
            return panel
        rules = [f"with fewer than {self.min_purchases:,} training purchases"]
        rules = rules * bool(self.min_purchases)
        if (rank > (self.most_products or count)).any():
            rules.append(f"beyond a category's {self.most_products:,} best sellers")
        ever = panel.sold()
        note = (
            f"{'Pooled' if self.action == 'pool' else 'Dropped'} products {' or '.join(rules)}: "
            f"{rare.sum():,}, which have {ever[rare].sum():,} purchases "
            f"({ever[rare].sum() / ever.sum():.1%})."
        )
        if not self.by:
            label = POOLED if self.action == "pool" else DROPPED
            return with_tail(replace(panel, notes=(*panel.notes, note)), np.where(rare, label, ""))
        members = members_of(panel, rare, sold, self.by, self.min_purchases)
        pools = len(members.drop_duplicates(["category", "pool"]))
        note += f" They make {pools:,} pools, by {' and '.join(self.by)}."
        panel = with_regular_prices(panel, rare)
        return with_pools(replace(panel, notes=(*panel.notes, note)), members)
