"""Nests: the products of a category that share the value of an attribute."""

import numpy as np
import pandas as pd
from jaxtyping import Int

from dyndemand.errors import require
from dyndemand.panel.panel import Panel


def nests_by(panel: Panel, attribute: str) -> Int[np.ndarray, "products"]:
    """Counted from 0 within each category. A product has -1 if it lacks the attribute, if no other
    shares its value, or if all do: such a nest could not be told from the scale of utility."""
    category, values = panel.catalog.category_of_product, panel.attributes.raw[attribute]
    size = values.groupby([category, values]).transform("size").to_numpy(float, na_value=0)
    nested = (size > 1) & (size < panel.catalog.sizes[category])
    codes = pd.Series(values.factorize()[0]).where(nested)
    return codes.groupby(category).rank(method="dense").fillna(0).to_numpy(np.int32) - 1


def nesting_attributes(panel: Panel) -> list[str]:
    """The attributes that are text, and that put some products into nests."""
    traits = panel.attributes
    texts = (
        name for name, numeric in zip(traits.names, traits.numeric, strict=True) if not numeric
    )
    return [name for name in texts if (nests_by(panel, name) >= 0).any()]


def check_nests(panel: Panel, attribute: str) -> None:
    known = list(panel.attributes.raw.columns)
    require(
        attribute in known,
        f"model.nests is {attribute!r}, which is not among the products' attributes {known}. Give "
        "a table with that column as data.attributes, or set model.nests to auto or none.",
    )
    require(
        (nests_by(panel, attribute) >= 0).any(),
        f"The attribute {attribute!r} makes no nests: in each category, all products share one "
        "value, or no two do. Choose another, or set model.nests=none.",
    )
