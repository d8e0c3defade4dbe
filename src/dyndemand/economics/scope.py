"""Which categories and how many posterior draws a question is about."""

from numbers import Integral

from dyndemand.errors import require
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.readers.product_rows import find_category


def categories_of(fitted: FittedModel, category: object) -> list[int]:
    """The place of the one that is named, or else all."""
    if category is None:
        return list(range(len(fitted.panel.catalog.categories)))
    return [find_category(fitted.panel, category)]


def draws_of(fitted: FittedModel, draws: int | None, most: int | None = None) -> int:
    """Those that are asked for, or else the fit's own but at `most` so many."""
    draws = min(fitted.draws, most or fitted.draws) if draws is None else draws
    require(
        isinstance(draws, Integral) and draws >= 2,
        f"draws is {draws!r}. Set it to a whole number of 2 or more.",
    )
    return draws
