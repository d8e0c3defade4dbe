"""A map of each category's products, on which those lie close that the same consumers like."""

import string
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from dyndemand.economics.estimates.factors import has_factors, tastes
from dyndemand.report.sections.base import Section, Subject, by_category
from dyndemand.report.sections.maps.plane import Plane

_MOST_CATEGORIES, _FEWEST_PRODUCTS, _MOST_PRODUCTS = 30, 3, 15
_LONGEST_NAME = 14  # letters. With longer ones, a key names the products.
_LEAST_SPREAD = 0.05  # in utility. A map of less would only enlarge noise.


def section(subject: Subject) -> Section | None:
    fitted, sold = subject.fit._fitted, subject.rivals.query("purchases > 0")
    categories = [pair for pair in by_category(sold) if len(pair[1]) >= _FEWEST_PRODUCTS]
    if not (categories and has_factors(fitted)):
        return None
    points = tastes(fitted)
    maps = (_map(name, own.head(_MOST_PRODUCTS), points) for name, own in categories)
    shown = list(islice(filter(None, maps), _MOST_CATEGORIES))
    content = {
        "categories": shown,
        "left_out": len(subject.categories) - len(shown),
        "most_products": _MOST_PRODUCTS,
        "most_categories": _MOST_CATEGORIES,
    }
    return Section("maps", "Product maps", content)


def _map(name: Any, products: pd.DataFrame, points: np.ndarray) -> dict[str, Any] | None:
    """On the plane that keeps most of the distances between these products."""
    own = points[products.index] - points[products.index].mean(axis=0)
    axes, size, _ = np.linalg.svd(np.pad(own, ((0, 0), (0, 1))), full_matrices=False)
    spread = np.sqrt(size @ size / len(own))
    if spread < _LEAST_SPREAD:
        return None
    flat = axes[:, :2] * size[:2] * np.where(axes[0, :2] < 0, -1, 1)  # the best seller is top right
    names = list(products["name"])
    has_key = max(map(len, names)) > _LONGEST_NAME
    labels = list(string.ascii_uppercase[: len(names)]) if has_key else names
    return {
        "name": name,
        "spread": spread,
        "kept": size[:2] @ size[:2] / (size @ size),
        "plane": Plane.of(flat, products["purchases"].to_numpy(), labels),
        "rows": list(zip(labels, products.itertuples(), strict=True)),
        "has_key": has_key,
    }
