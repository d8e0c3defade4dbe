"""What a product's units are: counted or weighed, how large, and how many can be believed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from dyndemand.panel import Panel, Role
from dyndemand.panel.diagnosis.overview import some_of

_VOLUMES = ("volume", "size", "weight")  # attributes, of which the first with numbers counts
_MOST_FRACTIONS = 0.05  # of a counted product's purchases
_MOST_COUNTED = 20  # a median beyond it is a weight in grams or the like
_BULK = 30  # times the product's median
_MUCH = 0.005  # of a category's units


@dataclass(frozen=True, eq=False)
class Packs:
    """As the training purchases show them."""

    weighed: Bool[np.ndarray, "products"]
    median: Float[np.ndarray, "products"]  # units in a purchase
    volume: Float[np.ndarray, "products"]  # of a unit, against the category's median product
    attribute: str | None  # that gives the volumes
    unsized: Bool[np.ndarray, "products"]  # counted, and without a volume there

    @classmethod
    def of(cls, panel: Panel) -> "Packs":
        assert panel.purchases.units is not None
        trained, every = panel.has_role(Role.TRAIN), range(len(panel.catalog.products))
        units, product = pd.Series(panel.purchases.units[trained]), panel.chosen_product[trained]
        median = units.groupby(product).median().reindex(every, fill_value=1).to_numpy()
        fractions = ((units - units.round()).abs() > 1e-4).groupby(product).mean()
        weighed = fractions.reindex(every, fill_value=0).to_numpy() > _MOST_FRACTIONS
        weighed |= median > _MOST_COUNTED
        attribute, size = _sizes(panel)
        size = size.where((size > 0) & ~weighed)
        size /= size.groupby(panel.catalog.category_of_product).transform("median")
        # A weight's unit need not be the attribute's, so its usual purchase counts as a usual pack.
        volume = np.where(weighed, 1 / median, size.fillna(1)).astype(np.float32)
        return cls(weighed, median, volume, attribute, size.isna().to_numpy() & ~weighed)

    def believed(self, panel: Panel) -> Float[np.ndarray, "purchases"]:
        """The units, with bulk orders and slips cut down to what a household might buy."""
        assert panel.purchases.units is not None
        return np.minimum(panel.purchases.units, _BULK * self.median[panel.chosen_product])

    def doubts(self, panel: Panel) -> list[str]:
        assert panel.purchases.units is not None
        units, believed = panel.purchases.units, self.believed(panel)
        cut, sold = (np.bincount(panel.purchases.category, u) for u in (units - believed, units))
        if not (marked := cut > _MUCH * sold).any():
            return []
        return [
            f"In {some_of(panel.catalog.categories[: len(cut)], marked)}, some purchases are of "
            f"over {_BULK} times their product's median quantity. Forecasts leave out the rest, "
            f"which is up to {(cut[marked] / sold[marked]).max():.1%} of a category's units. A "
            "note gives an example. Check those quantities."
        ]

    def notes(self, panel: Panel) -> list[str]:
        assert panel.purchases.units is not None
        found = [f"Products sold by weight: {self.weighed.sum():,}."] * bool(self.weighed.any())
        if (beyond := panel.purchases.units - self.believed(panel)).any():
            name = panel.product_names()[panel.chosen_product[beyond.argmax()]]
            found.append(
                f"Purchases of over {_BULK} times their product's median quantity count as that "
                f"much: {np.count_nonzero(beyond):,}, such as "
                f"{panel.purchases.units[beyond.argmax()]:,.0f} of {name}."
            )
        if self.attribute is None:
            return [
                *found,
                f"No attribute is called {' or '.join(_VOLUMES)}, so packs count alike.",
            ]
        lacking = f" Products without one count as their category's median: {self.unsized.sum():,}."
        source = f"Stock at home is measured by the attribute {self.attribute!r}."
        return [*found, source + lacking * bool(self.unsized.any())]


def _sizes(panel: Panel) -> tuple[str | None, pd.Series]:
    raw = panel.attributes.raw.reset_index(drop=True)
    for wanted in _VOLUMES:
        for name in (name for name in raw if name.casefold() == wanted):
            size = pd.to_numeric(raw[name], errors="coerce").astype(float)
            if size.count() > raw[name].count() / 2:
                return name, size
    return None, pd.Series(np.nan, range(len(panel.catalog.products)))
